//! Keeps track of how far the key still describes the frame, and reads the frame where it does not.

use std::ops::Range;

use troupe_vocabulary::flow::{
    FRAG_LATER, Field, FlowKey, FlowMask, KEY_WORDS, Offload, STAGE_ENDS, VLAN_PRESENT,
};
use troupe_vocabulary::openflow::Prerequisite;

use crate::stack::Walk;
use crate::translation::SlowReason;

/// Ranges of a key's words.
pub const HEADERS: Range<usize> = STAGE_ENDS[0]..KEY_WORDS;
pub const ABOVE_ETHERNET: Range<usize> = std::mem::offset_of!(FlowKey, mpls_lse) / 8..KEY_WORDS;

pub fn words(range: Range<usize>) -> FlowMask {
    let mut mask = FlowMask::default();
    mask.words_mut()[range].fill(u64::MAX);
    mask
}

impl Walk<'_, '_> {
    /// Records that a decision rests on these bits of the flow. Returns false if some were not
    /// known, in which case they now are and the decision must be made again.
    pub fn rely_on(&mut self, mut bits: FlowMask) -> bool {
        let is_known = !self.is_unknown(&bits);
        if !is_known {
            self.read_frame();
        }
        bits.remove_mask(&self.tables.known.written);
        self.context.out.mask.add_mask(&bits);
        is_known
    }

    pub fn is_unknown(&self, bits: &FlowMask) -> bool {
        self.tables
            .known
            .unknown
            .words()
            .iter()
            .zip(bits.words())
            .any(|(unknown, bits)| unknown & bits != 0)
    }

    pub fn consult_bits(&mut self, field: Field, bits: u128) -> u128 {
        let mut mask = FlowMask::default();
        mask.add_bits(field, bits);
        self.rely_on(mask);
        field.get(&self.context.flow) & bits
    }

    pub fn consult(&mut self, field: Field) -> u128 {
        self.consult_bits(field, u128::MAX)
    }

    /// Whether the frame has the header.
    pub fn has(&mut self, header: Prerequisite) -> bool {
        use Prerequisite::*;
        match header {
            Nothing => return true,
            Vlan => return self.consult_bits(Field::VlanTci, VLAN_PRESENT.into()) != 0,
            _ => _ = self.consult(Field::EthType),
        }
        if self.context.flow.is_ip() && !matches!(header, Mpls | Pbb | Arp | Ip | Ipv4 | Ipv6) {
            self.consult(Field::NwProto);
            if self.consult_bits(Field::NwFrag, FRAG_LATER.into()) != 0 {
                return false;
            }
            if matches!(header, Nd | NdSolicitation | NdAdvertisement)
                && Icmpv6.holds(&self.context.flow)
            {
                self.consult(Field::TpSrc);
            }
        }
        header.holds(&self.context.flow)
    }

    /// Records that an action moves these bits within the key.
    pub fn take_over(&mut self, bits: FlowMask) {
        self.rely_on(bits);
        self.mark_written(&bits);
    }

    pub fn mark_written(&mut self, bits: &FlowMask) {
        self.tables.known.written.add_mask(bits);
        self.tables.known.unknown.remove_mask(bits);
    }

    /// The bits are made to differ from the key's, so that a table search counts them as changed
    /// and any new rule on them puts a cached flow in doubt.
    pub fn forget(&mut self, bits: &FlowMask) {
        self.tables.known.unknown.add_mask(bits);
        let original = self.context.input.key.words();
        for (word, bits) in bits.used_words() {
            let value = &mut self.context.flow.words_mut()[word];
            *value = *value & !bits | !original[word] & bits;
        }
    }

    /// The frame as the actions so far leave it, if there is one and it has the headers they need.
    pub fn current_frame(&self) -> Option<(Vec<u8>, Offload)> {
        let (mut frame, mut offload) =
            (self.context.input.frame?.to_vec(), self.context.input.offload);
        for action in &self.context.out.actions {
            troupe_packet::apply(action, &mut frame, &mut offload).ok()?;
        }
        Some((frame, offload))
    }

    /// Fills the flow's headers from the frame, which it returns. The flow cannot be cached.
    pub fn read_frame(&mut self) -> Option<Vec<u8>> {
        self.context.keep_uncached(SlowReason::FrameContents);
        self.tables.can_recirculate = false;
        let unknown = std::mem::take(&mut self.tables.known.unknown);
        let Some((frame, _)) = self.current_frame() else {
            self.context
                .note(|| "only a frame shows the inner headers: taking them as zero".into());
            unknown
                .used_words()
                .for_each(|(word, bits)| self.context.flow.words_mut()[word] &= !bits);
            return None;
        };
        self.context.note(|| "reading the inner headers from the frame".to_owned());
        self.context.flow.words_mut()[HEADERS].fill(0);
        troupe_packet::extract(&frame, &mut self.context.flow);
        (self.tables.known.buried_tags, self.tables.known.beneath_labels) = (0, None);
        Some(frame)
    }
}

//! Runs the actions that change a frame.

use std::ops::Range;

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Offload, VLAN_PRESENT, ethertype};

use crate::bytes::{array, be16, header, put16};
use crate::extract::{is_vlan, survey};
use crate::set_field::set_field;
use crate::{ADDRESSES_LEN, ETHERNET_HEADER_LEN, VLAN_TAG_LEN};

const LABEL_LEN: usize = 4;
const ITAG_LEN: usize = 4;
/// This does not count the frame check sequence.
const MIN_FRAME_LEN: usize = 60;

/// Runs one action on a frame, keeping its checksums and `offload` true. Outputs, hashes,
/// recirculations and clones change no frame: they are left to the caller.
///
/// Of a frame that awaits segmentation, `frame` need hold no more than the headers.
pub fn apply(
    action: &Action,
    frame: &mut Vec<u8>,
    offload: &mut Offload,
) -> Result<(), DropReason> {
    let mut editor = Editor { frame, offload };
    match *action {
        Action::PushVlan { tpid, tci } => editor.push_vlan(tpid, tci),
        Action::PopVlan => editor.pop_vlan(),
        Action::Set(ref write) => set_field(write, frame, *offload),
        Action::PushMpls { ethertype, lse } => editor.push_mpls(ethertype, lse),
        Action::PopMpls { ethertype } => editor.pop_mpls(ethertype),
        Action::PushPbb { itag } => editor.push_pbb(itag),
        Action::PopPbb => editor.pop_pbb(),
        Action::Output(_)
        | Action::Hash { .. }
        | Action::Recirculate(_)
        | Action::Clone(_)
        | Action::Encapsulate(..)
        | Action::Sample { .. } => Some(()),
    }
    .ok_or(DropReason::Malformed)
}

struct Editor<'a> {
    frame: &'a mut Vec<u8>,
    offload: &'a mut Offload,
}

impl Editor<'_> {
    fn insert(&mut self, at: usize, bytes: &[u8]) -> Option<()> {
        if self.frame.len() < at.max(ETHERNET_HEADER_LEN) {
            return None;
        }
        *self.offload = crate::offload::shifted(*self.offload, i16::try_from(bytes.len()).ok()?)?;
        self.frame.splice(at..at, bytes.iter().copied());
        Some(())
    }

    fn remove(&mut self, range: Range<usize>) -> Option<()> {
        self.frame.get(range.clone())?;
        *self.offload = crate::offload::shifted(*self.offload, -i16::try_from(range.len()).ok()?)?;
        self.frame.drain(range);
        Some(())
    }

    fn push_vlan(&mut self, tpid: u16, tci: u16) -> Option<()> {
        let tag = u32::from(tpid) << 16 | u32::from(tci & !VLAN_PRESENT);
        self.insert(ADDRESSES_LEN, &tag.to_be_bytes())
    }

    /// As in the kernel, an untagged frame passes unchanged.
    fn pop_vlan(&mut self) -> Option<()> {
        if !is_vlan(be16(self.frame, ADDRESSES_LEN)?) {
            return Some(());
        }
        header(self.frame, VLAN_TAG_LEN, ETHERNET_HEADER_LEN)?;
        self.remove(ADDRESSES_LEN..ADDRESSES_LEN + VLAN_TAG_LEN)
    }

    fn push_mpls(&mut self, ethertype: u16, lse: u32) -> Option<()> {
        let (_, layout) = survey(self.frame);
        self.insert(layout.network, &lse.to_be_bytes())?;
        put16(self.frame, layout.ethertype()?, ethertype)
    }

    fn pop_mpls(&mut self, ethertype: u16) -> Option<()> {
        let (_, layout) = Some(survey(self.frame)).filter(|(key, _)| key.is_mpls())?;
        let was_full_size = self.frame.len() >= MIN_FRAME_LEN;
        self.remove(layout.network..layout.network + LABEL_LEN)?;
        // A virtual device would not pad it again. An unfinished CRC would cover the padding.
        if was_full_size && *self.offload == Offload::default() {
            self.frame.resize(self.frame.len().max(MIN_FRAME_LEN), 0);
        }
        put16(self.frame, layout.ethertype()?, ethertype)
    }

    fn push_pbb(&mut self, itag: u32) -> Option<()> {
        let mut backbone = [0; ETHERNET_HEADER_LEN + ITAG_LEN];
        backbone[..ADDRESSES_LEN].copy_from_slice(&array::<ADDRESSES_LEN>(self.frame, 0)?);
        put16(&mut backbone, ADDRESSES_LEN, ethertype::PBB)?;
        backbone[ETHERNET_HEADER_LEN..].copy_from_slice(&itag.to_be_bytes());
        self.insert(0, &backbone)
    }

    fn pop_pbb(&mut self) -> Option<()> {
        let (_, layout) =
            Some(survey(self.frame)).filter(|(key, _)| key.eth_type == ethertype::PBB)?;
        let customer = layout.network + ITAG_LEN;
        header(self.frame, customer, ETHERNET_HEADER_LEN)?;
        self.remove(0..customer)
    }
}

//! The flow key: every header field and piece of metadata that a decision can rest on.

use std::ops::{Deref, DerefMut};

use zerocopy::FromZeros;

use super::field::{Field, FlowKey};
use crate::ids::IfaceId;

/// Set in a TCI if the tag is there. As in the kernel, it takes the place of the DEI bit.
pub const VLAN_PRESENT: u16 = 0x1000;
pub const VLAN_VID_MASK: u16 = 0x0fff;
pub const VLAN_PCP_MASK: u16 = 0xe000;

pub const FRAG_ANY: u8 = 1;
pub const FRAG_LATER: u8 = 2;

pub mod ethertype {
    /// Stands for 802.2 frames, which have a length where others have a type.
    pub const NONE: u16 = 0x05ff;
    pub const IPV4: u16 = 0x0800;
    pub const ARP: u16 = 0x0806;
    pub const RARP: u16 = 0x8035;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    pub const SLOW_PROTOCOLS: u16 = 0x8809;
    pub const MPLS: u16 = 0x8847;
    pub const MPLS_MULTICAST: u16 = 0x8848;
    pub const QINQ: u16 = 0x88a8;
    pub const PBB: u16 = 0x88e7;
}

pub mod ip_proto {
    pub const ICMP: u8 = 1;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const GRE: u8 = 47;
    pub const ESP: u8 = 50;
    pub const ICMPV6: u8 = 58;
    pub const SCTP: u8 = 132;
}

pub const KEY_WORDS: usize = size_of::<FlowKey>() / 8;

/// The word at which each of metadata, layer 2, layer 3 and layer 4 ends.
pub const STAGE_ENDS: [usize; 4] = [
    std::mem::offset_of!(FlowKey, eth_dst) / 8,
    std::mem::offset_of!(FlowKey, nw_src) / 8,
    std::mem::offset_of!(FlowKey, nd_target) / 8,
    KEY_WORDS,
];

impl Field {
    /// Whether it tells of the frame's way, and is no header of it.
    pub fn is_metadata(self) -> bool {
        let mut mask = FlowMask::default();
        mask.add(self);
        mask.used_words().all(|(word, _)| word < STAGE_ENDS[0])
    }
}

impl Default for FlowKey {
    fn default() -> Self {
        Self::new_zeroed()
    }
}

impl FlowKey {
    #[inline]
    pub fn words(&self) -> &[u64; KEY_WORDS] {
        zerocopy::transmute_ref!(self)
    }

    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64; KEY_WORDS] {
        zerocopy::transmute_mut!(self)
    }

    pub fn iface(&self) -> IfaceId {
        IfaceId(self.in_port)
    }

    pub fn masked(&self, mask: &FlowMask) -> Self {
        let mut masked = *self;
        masked.words_mut().iter_mut().zip(mask.words()).for_each(|(word, bits)| *word &= bits);
        masked
    }

    /// Whether both keys have the same value in every bit of `mask`.
    pub fn agrees_with(&self, other: &Self, mask: &FlowMask) -> bool {
        let pairs = self.words().iter().zip(other.words());
        pairs.zip(mask.words()).all(|((ours, theirs), bits)| (ours ^ theirs) & bits == 0)
    }

    pub fn is_ip(&self) -> bool {
        matches!(self.eth_type, ethertype::IPV4 | ethertype::IPV6)
    }

    pub fn is_mpls(&self) -> bool {
        matches!(self.eth_type, ethertype::MPLS | ethertype::MPLS_MULTICAST)
    }
}

/// The bits of a key that matter. Its fields are a key's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowMask(pub FlowKey);

impl FlowMask {
    #[inline]
    pub fn add(&mut self, field: Field) {
        field.set(self, u128::MAX);
    }

    #[inline]
    pub fn add_bits(&mut self, field: Field, bits: u128) {
        let before = field.get(self);
        field.set(self, before | bits);
    }

    #[inline]
    pub fn add_mask(&mut self, other: &Self) {
        self.words_mut().iter_mut().zip(other.words()).for_each(|(word, bits)| *word |= bits);
    }

    #[inline]
    pub fn remove_mask(&mut self, other: &Self) {
        self.words_mut().iter_mut().zip(other.words()).for_each(|(word, bits)| *word &= !bits);
    }

    /// Whether every bit of `other` is in this mask.
    pub fn contains(&self, other: &Self) -> bool {
        self.words().iter().zip(other.words()).all(|(ours, theirs)| theirs & !ours == 0)
    }

    /// The index and bits of each word that is not wholly wildcarded.
    pub fn used_words(&self) -> impl Iterator<Item = (usize, u64)> + '_ {
        self.words().iter().copied().enumerate().filter(|&(_, bits)| bits != 0)
    }
}

impl Deref for FlowMask {
    type Target = FlowKey;

    fn deref(&self) -> &FlowKey {
        &self.0
    }
}

impl DerefMut for FlowMask {
    fn deref_mut(&mut self) -> &mut FlowKey {
        &mut self.0
    }
}

//! A rule's match in a few bytes: the mask is shared, and only the bytes under it are kept.

use std::cmp::Ordering;
use std::sync::{Arc, LazyLock};

use smallvec::SmallVec;
use zerocopy::IntoBytes;

use crate::flow::{Field, FlowKey, FlowMask};
use crate::openflow::{Match, OfField};

/// The order in which fields are compared: what varies least between connections comes first, and
/// every field comes after its prerequisites.
const FIELD_ORDER: &[Field] = {
    use Field::*;
    &[
        OfInPort, InPort, TunId, TunDst, TunSrc, TunIpv6Dst, TunIpv6Src, EthType, VlanTci, NwProto,
        NwFrag, ArpOp, EthDst, EthSrc, MplsLse, PbbItag, NwDst, NwSrc, Ipv6Dst, Ipv6Src, NwTos,
        NwTtl, Ipv6Exthdr, Ipv6Label, TpDst, TpSrc, TcpFlags, NdTarget, ArpSha, ArpTha,
    ]
};

/// One byte of a mask.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    offset: u16,
    bits: u8,
    /// Slots of one field have the same number.
    field: u8,
    /// Whether a difference here may be proved by a prefix of the field. Doing so for every field
    /// would save few cached flows and cost many masks.
    by_prefix: bool,
}

/// Every byte of a key, in the order of comparison; within a field, the most significant first.
static SLOTS: LazyLock<Vec<Slot>> = LazyLock::new(|| {
    use Field::{Ipv6Dst, Ipv6Src, NwDst, NwSrc, TpDst, TpSrc};
    let registers = OfField::registers().map(|register| register.location().0);
    let mut slots = Vec::new();
    for (number, field) in (0..).zip(registers.chain(FIELD_ORDER.iter().copied())) {
        let by_prefix = matches!(field, NwDst | NwSrc | Ipv6Dst | Ipv6Src | TpDst | TpSrc);
        for byte in (0..field.bits().div_ceil(8)).rev() {
            let mut probe = FlowKey::default();
            field.set(&mut probe, 1 << (8 * byte));
            let offset = (0..).zip(probe.as_bytes()).find(|&(_, &bits)| bits != 0);
            slots.extend(offset.map(|(offset, _)| Slot {
                offset,
                bits: 0,
                field: number,
                by_prefix,
            }));
        }
    }
    for offset in 0..size_of::<FlowKey>() as u16 {
        if slots.iter().all(|slot| slot.offset != offset) {
            slots.push(Slot { offset, bits: 0, field: u8::MAX, by_prefix: false });
        }
    }
    slots
});

/// A mask, as the list of its bytes in the order of comparison. A mask with more bits sorts
/// first.
#[derive(Debug)]
pub struct PackedMask {
    mask: FlowMask,
    bit_count: u32,
    slots: Box<[Slot]>,
}

impl PackedMask {
    pub fn new(mask: &FlowMask) -> Self {
        let bytes = mask.as_bytes();
        let slots =
            SLOTS.iter().map(|&slot| Slot { bits: bytes[usize::from(slot.offset)], ..slot });
        Self {
            mask: *mask,
            bit_count: mask.words().iter().map(|word| word.count_ones()).sum(),
            slots: slots.filter(|slot| slot.bits != 0).collect(),
        }
    }

    pub fn mask(&self) -> &FlowMask {
        &self.mask
    }

    /// The bytes of `key` that are under the mask.
    #[inline]
    pub fn pack<'a>(&'a self, key: &'a FlowKey) -> impl Iterator<Item = u8> + 'a {
        self.slots.iter().map(|slot| key.as_bytes()[usize::from(slot.offset)] & slot.bits)
    }

    /// One byte of [`Self::pack`].
    #[inline]
    pub fn byte(&self, key: &FlowKey, index: usize) -> Option<u8> {
        self.slots.get(index).map(|slot| key.as_bytes()[usize::from(slot.offset)] & slot.bits)
    }

    /// Adds to `mask` the bits up to and including the first that is set in `difference`, which is
    /// in the packed byte `index`.
    pub fn add_prefix(&self, index: usize, difference: u8, mask: &mut FlowMask) {
        let Some(last) = self.slots.get(index) else { return };
        let bytes = mask.as_mut_bytes();
        for (position, slot) in self.slots.iter().enumerate() {
            bytes[usize::from(slot.offset)] |= match position.cmp(&index) {
                Ordering::Less => slot.bits,
                Ordering::Equal if last.by_prefix => {
                    slot.bits & !(0x7f >> difference.leading_zeros())
                }
                _ if !last.by_prefix && slot.field == last.field => slot.bits,
                _ => break,
            };
        }
    }
}

impl Ord for PackedMask {
    fn cmp(&self, other: &Self) -> Ordering {
        if std::ptr::eq(self, other) {
            return Ordering::Equal;
        }
        other.bit_count.cmp(&self.bit_count).then_with(|| self.slots.cmp(&other.slots))
    }
}

impl PartialOrd for PackedMask {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for PackedMask {
    fn eq(&self, other: &Self) -> bool {
        self.mask == other.mask
    }
}

impl Eq for PackedMask {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    packed_mask: Arc<PackedMask>,
    /// An input port, a protocol, two IPv4 addresses and a port fit without an allocation.
    value: SmallVec<[u8; 24]>,
}

impl Pattern {
    pub fn new(packed_mask: Arc<PackedMask>, key: &FlowKey) -> Self {
        let mut value = SmallVec::with_capacity(packed_mask.slots.len());
        value.extend(packed_mask.pack(key));
        Self { packed_mask, value }
    }

    pub fn packed_mask(&self) -> &Arc<PackedMask> {
        &self.packed_mask
    }

    /// Packed as by [`PackedMask::pack`].
    #[inline]
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    pub fn to_match(&self) -> Match {
        let mut key = FlowKey::default();
        for (slot, &byte) in self.packed_mask.slots.iter().zip(&self.value) {
            key.as_mut_bytes()[usize::from(slot.offset)] = byte;
        }
        Match { key, mask: self.packed_mask.mask }
    }

    /// Whether some frame matches both.
    pub fn overlaps(&self, other: &Match) -> bool {
        let theirs = self.packed_mask.pack(&other.key).zip(self.packed_mask.pack(&other.mask));
        theirs.zip(&self.value).all(|((byte, bits), ours)| (byte ^ ours) & bits == 0)
    }

    /// Whether every frame that matches this matches `other`.
    pub fn is_within(&self, other: &Match) -> bool {
        self.packed_mask.mask.contains(&other.mask) && self.overlaps(other)
    }
}

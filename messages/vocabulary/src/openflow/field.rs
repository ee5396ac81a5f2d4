//! What the table of fields says of one, and reading and writing it in a key.

use std::fmt;
use std::ops::Range;

use super::field_table::{ALIAS, Format, MASK, OfField, PAD, ROWS, Row, Storage, WRITE, WireId};
use super::{Prerequisite, port};
use crate::flow::{Field, FlowKey};

/// Where each row's register starts, and lastly where they all end.
const REGISTER_STARTS: [usize; ROWS.len() + 1] = {
    let (mut starts, mut row) = ([0; ROWS.len() + 1], 0);
    while row < ROWS.len() {
        let is_register = matches!(ROWS[row].storage, Storage::Register);
        starts[row + 1] =
            starts[row] + if is_register { ROWS[row].bits.div_ceil(8) as usize } else { 0 };
        row += 1;
    }
    starts
};

/// The room that a key has for all registers.
pub const REGISTER_BYTES: usize = REGISTER_STARTS[ROWS.len()].next_multiple_of(8);

impl OfField {
    #[inline]
    fn row(self) -> &'static Row {
        &ROWS[self as usize]
    }

    pub fn registers() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(|field| field.register().is_some())
    }

    /// The field that is displayed as `name`.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|field| field.row().name == name)
    }

    #[inline]
    pub fn bits(self) -> u32 {
        self.row().bits
    }

    /// How many bytes its value takes on the wire.
    #[inline]
    pub fn wire_len(self) -> usize {
        self.bits().div_ceil(8) as usize + usize::from(self.row().flags & PAD != 0)
    }

    /// The OXM id comes before the NXM one. It has at least one of them.
    #[inline]
    pub fn wire_ids(self) -> &'static [WireId] {
        self.row().wire_ids
    }

    #[inline]
    pub fn prerequisite(self) -> Prerequisite {
        self.row().prerequisite
    }

    pub fn format(self) -> Format {
        self.row().format
    }

    #[inline]
    pub fn is_maskable(self) -> bool {
        self.row().flags & MASK != 0
    }

    pub fn is_writable(self) -> bool {
        self.row().flags & WRITE != 0
    }

    /// Between them, the fields that are no alias cover each bit of a match once.
    pub fn is_alias(self) -> bool {
        self.row().flags & ALIAS != 0
    }

    /// For a register, its place in [`FlowKey::registers`], where it lies as on the wire. Matches use
    /// these bytes, so a register can be as wide as OXM allows. Actions reach its lowest 128 bits.
    #[inline]
    pub fn register(self) -> Option<Range<usize>> {
        let place = REGISTER_STARTS[self as usize]..REGISTER_STARTS[self as usize + 1];
        (!place.is_empty()).then_some(place)
    }

    /// The member of the key, and how far up in it this field's lowest bit is.
    #[inline]
    pub fn location(self) -> (Field, u32) {
        match self.row().storage {
            Storage::Key(member, shift) => (member, shift),
            Storage::Register => {
                let end = REGISTER_STARTS[self as usize + 1] as u16;
                (Field::Register { end, len: self.wire_len().min(16) as u8 }, 0)
            }
        }
    }

    #[inline]
    pub fn all_bits(self) -> u128 {
        match self {
            Self::IpTos => 0xfc,
            _ => u128::MAX >> 128_u32.saturating_sub(self.bits()),
        }
    }

    /// Reads a key, or a mask.
    #[inline]
    pub fn get(self, key: &FlowKey) -> u128 {
        if self == Self::InPort16 {
            return port::narrow(key.of_in_port).into();
        }
        let (field, shift) = self.location();
        (field.get(key) >> shift) & self.all_bits()
    }

    /// Replaces the bits of `mask` in a key, or in a mask.
    #[inline]
    pub fn set(self, key: &mut FlowKey, value: u128, mask: u128) {
        let mask = mask & self.all_bits();
        if self == Self::InPort16 {
            key.of_in_port = port::widen(((self.get(key) & !mask) | (value & mask)) as u16);
            return;
        }
        let (field, shift) = self.location();
        field.set_masked(key, (value & mask) << shift, mask << shift);
    }
}

impl fmt::Display for OfField {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.row().name)
    }
}

//! What a rule does.

use std::num::NonZeroU32;

use super::OfField;

/// Sixteen bytes, since every rule holds a list of them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum OfAction {
    /// Nothing is buffered, so `max_len` is only kept to be shown.
    Output {
        port: u32,
        max_len: u16,
    },
    Group(u32),
    SetQueue(u32),
    /// OpenFlow 1.0: an output through a queue.
    Enqueue {
        port: u32,
        queue: u32,
    },
    PushVlan(u16),
    /// Also OpenFlow 1.0's "strip", which leaves a frame without a tag alone.
    PopVlan,
    /// OpenFlow 1.0: adds a tag if there is none.
    SetVlanVid(u16),
    /// OpenFlow 1.0: adds a tag if there is none.
    SetVlanPcp(u8),
    /// OpenFlow 1.0: for TCP, UDP and SCTP alike.
    SetTpSrc(u16),
    SetTpDst(u16),
    PushMpls(u16),
    PopMpls(u16),
    SetMplsTtl(u8),
    DecMplsTtl,
    PushPbb(u16),
    PopPbb,
    SetNwTtl(u8),
    DecNwTtl,
    CopyTtlOut,
    CopyTtlIn,
    /// Does nothing to a frame that lacks the field.
    SetField(Box<FieldValue>),
    /// Nicira: a set-field of one run of bits.
    Load(Box<FieldValue>),
    /// Nicira.
    Move(Box<Move>),
    /// Nicira: searches a table, by default this one, as if the frame came from `in_port`, runs
    /// what it finds and comes back. [`super::port::IN_PORT`] keeps the input port.
    Resubmit {
        in_port: u32,
        table: Option<u8>,
    },
    /// Nicira: an output to the port, in OpenFlow 1.0's numbering, that a field holds.
    OutputField {
        source: Subfield,
        max_len: u16,
    },
    /// Nicira: does nothing.
    Note(Box<Note>),
    /// Nicira: skips all further actions and tables, but not the action set.
    Exit,
}

impl OfAction {
    pub fn output(port: u32) -> Self {
        Self::Output { port, max_len: 0 }
    }

    pub fn set_field(field: OfField, value: u128) -> Self {
        let mask = field.all_bits();
        Self::SetField(Box::new(FieldValue { field, value: value & mask, mask }))
    }
}

/// In the field's own bits: [`OfField::set`] puts them in a key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FieldValue {
    pub field: OfField,
    /// Has no bit outside `mask`.
    pub value: u128,
    pub mask: u128,
}

impl FieldValue {
    /// Whether it needs no mask. One for a field of more than 128 bits always does.
    pub fn is_whole(&self) -> bool {
        self.mask == self.field.all_bits() && self.field.bits() <= u128::BITS
    }
}

/// A run of at least one bit within a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subfield {
    pub field: OfField,
    pub offset: u8,
    pub bits: u8,
}

impl Subfield {
    /// Its bits within the field.
    pub fn mask(self) -> u128 {
        (u128::MAX >> (128 - u32::from(self.bits))) << self.offset
    }
}

/// Both have the same number of bits.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Move {
    pub source: Subfield,
    pub destination: Subfield,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Note(pub Vec<u8>);

/// They run in the order of the members. The default drops.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Instructions {
    pub meter: Option<NonZeroU32>,
    pub apply: Option<Box<[OfAction]>>,
    pub clear_actions: bool,
    /// Apart, since few rules have them.
    pub writes: Option<Box<Writes>>,
    pub goto_table: Option<u8>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Writes {
    pub actions: Option<Box<[OfAction]>>,
    /// The value and the mask.
    pub metadata: Option<(u64, u64)>,
}

impl Instructions {
    pub fn applying(actions: impl Into<Box<[OfAction]>>) -> Self {
        let actions = actions.into();
        Self { apply: (!actions.is_empty()).then_some(actions), ..Self::default() }
    }

    pub fn applied(&self) -> &[OfAction] {
        self.apply.as_deref().unwrap_or_default()
    }

    pub fn written(&self) -> &[OfAction] {
        self.writes.as_ref().and_then(|writes| writes.actions.as_deref()).unwrap_or_default()
    }

    pub fn written_metadata(&self) -> Option<(u64, u64)> {
        self.writes.as_ref()?.metadata
    }
}

const _: () = assert!(size_of::<OfAction>() <= 16 && size_of::<Instructions>() <= 32);

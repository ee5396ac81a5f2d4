//! How OXM and NXM name a field, and one entry of either.

use std::sync::LazyLock;

use troupe_vocabulary::openflow::OfField::{self, *};
use troupe_vocabulary::openflow::{FieldValue, OfError, WireId};

use crate::Result;
use crate::buffer::{Out, Put, Reader, require};
use crate::header::ONF;

const NXM_0: u16 = 0;
const NXM_1: u16 = 1;
const BASIC: u16 = 0x8000;
/// The ONF's fields are the only ones known in this class.
const EXPERIMENTER: u16 = 0xffff;

/// The fields that a match can have, less Nicira's other names for some. The basic ones come first,
/// by number, which puts each after its prerequisite.
pub static MATCH_FIELDS: LazyLock<Vec<OfField>> = LazyLock::new(|| {
    let is_other_name = |field: &OfField| matches!(field, InPort16 | VlanTci | IpTos);
    let mut fields = Vec::from_iter(OfField::ALL.iter().copied().filter(|it| !is_other_name(it)));
    fields.sort_by_key(|field| match field.wire_ids() {
        [WireId::Basic(number), ..] => *number,
        _ => u8::MAX,
    });
    fields
});

const CLASSES: [u16; 4] = [BASIC, EXPERIMENTER, NXM_0, NXM_1];

/// By the place of its class in [`CLASSES`], and by its number.
static FIELDS_BY_ID: LazyLock<[[Option<OfField>; 128]; 4]> = LazyLock::new(|| {
    let mut fields = [[None; 128]; 4];
    for &field in OfField::ALL {
        for (class, number) in field.wire_ids().iter().map(class_and_number) {
            fields[class][usize::from(number)] = Some(field);
        }
    }
    fields
});

fn class_and_number(id: &WireId) -> (usize, u8) {
    match *id {
        WireId::Basic(number) => (0, number),
        WireId::Onf(number) => (1, number),
        WireId::Nxm0(number) => (2, number),
        WireId::Nxm1(number) => (3, number),
    }
}

/// Which name to use for a field that has two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Oxm,
    Nxm,
}

pub struct FieldHeader {
    pub field: OfField,
    pub has_mask: bool,
}

impl FieldHeader {
    pub fn read(reader: &mut Reader) -> Result<Self> {
        let (class, tag, mut length) = (reader.u16()?, reader.u8()?, usize::from(reader.u8()?));
        if class == EXPERIMENTER {
            require(reader.u32()? == ONF, OfError::BadField)?;
            length = length.saturating_sub(4);
        }
        let class = CLASSES.iter().position(|&known| known == class);
        let field = class.and_then(|class| FIELDS_BY_ID[class][usize::from(tag >> 1)]);
        let header = Self { field: field.ok_or(OfError::BadField)?, has_mask: tag & 1 != 0 };
        require(length == header.payload_len(), OfError::BadField)?;
        Ok(header)
    }

    fn payload_len(&self) -> usize {
        self.field.wire_len() << usize::from(self.has_mask)
    }

    pub fn put<'a>(&self, out: &'a mut Out, naming: Naming) -> &'a mut Out {
        let ids = self.field.wire_ids();
        let id = if naming == Naming::Oxm { ids.first() } else { ids.last() };
        let (class, number) = id.map(class_and_number).unwrap_or_default();
        let class = CLASSES[class];
        out.u16(class).u8(number << 1 | u8::from(self.has_mask));
        match class {
            EXPERIMENTER => out.u8(self.payload_len() as u8 + 4).u32(ONF),
            _ => out.u8(self.payload_len() as u8),
        }
    }

    /// Reads what follows the header.
    pub fn read_value(&self, reader: &mut Reader) -> Result<FieldValue> {
        let field = self.field;
        // Only an action gets here with a wider register, and it reaches only the lowest bits.
        let (upper, len) = lengths(field);
        require(upper == 0 || self.has_mask, OfError::BadMask)?;
        let mut read = || {
            require(reader.take(upper)?.iter().all(|&byte| byte == 0), OfError::BadValue)?;
            reader.uint(len)
        };
        let (value, mask) = (read()?, if self.has_mask { read()? } else { u128::MAX });
        require(value & !mask == 0, OfError::BadWildcards)?;
        require(value & !field.all_bits() == 0, OfError::BadValue)?;
        Ok(FieldValue { field, value, mask: mask & field.all_bits() })
    }
}

pub fn put_entry<'a>(out: &'a mut Out, naming: Naming, entry: &FieldValue) -> &'a mut Out {
    let &FieldValue { field, value, mask } = entry;
    let (upper, len) = lengths(field);
    let has_mask = !entry.is_whole();
    FieldHeader { field, has_mask }.put(out, naming).zeros(upper).uint(value, len);
    if has_mask { out.zeros(upper).uint(mask, len) } else { out }
}

/// How many bytes of a value lie above its lowest 128 bits, and how many within them.
fn lengths(field: OfField) -> (usize, usize) {
    let len = field.wire_len().min(16);
    (field.wire_len() - len, len)
}

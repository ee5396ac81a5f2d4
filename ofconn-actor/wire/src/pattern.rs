//! A match as a list of OXM or NXM entries.

use std::ops::Range;
use std::sync::LazyLock;

use troupe_vocabulary::flow::{FlowMask, KEY_WORDS, VLAN_PCP_MASK, VLAN_PRESENT, VLAN_VID_MASK};
use troupe_vocabulary::openflow::OfField::{self, *};
use troupe_vocabulary::openflow::{FieldValue, FlowFilter, Match, OfError, port};

use crate::Result;
use crate::buffer::{Out, Put, Reader, padding, require};
use crate::oxm::{self, FieldHeader, MATCH_FIELDS, Naming};

const OXM_MATCH: u16 = 1;
const NXM_COOKIE: u32 = 0x0001_3c08;
const NXM_COOKIE_MASKED: u32 = 0x0001_3d10;
/// The one mask that stands for "no tag", however a version spells that.
const UNTAGGED_MASK: u16 = VLAN_PRESENT | VLAN_VID_MASK;

/// Reads an `ofp_match` and its padding.
pub fn read_oxm(message: &mut Reader) -> Result<Match> {
    let mut rest = Reader::new(message.rest(), OfError::BadMatchLength);
    require({ rest }.u16()? == OXM_MATCH, OfError::BadMatchType)?;
    let (_, mut entries) = rest.property()?;
    *message = Reader::new(rest.rest(), OfError::BadLength);
    let mut pattern = Match::default();
    while !entries.is_empty() {
        read_entry(&mut entries, &mut pattern)?;
    }
    Ok(pattern)
}

/// Reads `length` bytes of NXM, which can also select by cookie, and their padding.
pub fn read_nxm(message: &mut Reader, length: u16) -> Result<FlowFilter> {
    let mut entries = Reader::new(message.take(length.into())?, OfError::BadMatchLength);
    message.skip(padding(length.into()))?;
    let mut filter = FlowFilter::default();
    while !entries.is_empty() {
        let header = { entries }.u32()?;
        if let NXM_COOKIE | NXM_COOKIE_MASKED = header {
            require(filter.cookie_mask == 0, OfError::DuplicateField)?;
            filter.cookie = entries.skip(4)?.u64()?;
            filter.cookie_mask = if header == NXM_COOKIE { u64::MAX } else { entries.u64()? };
            filter.cookie &= filter.cookie_mask;
        } else {
            read_entry(&mut entries, &mut filter.pattern)?;
        }
    }
    Ok(filter)
}

fn read_entry(entries: &mut Reader, pattern: &mut Match) -> Result<()> {
    let header = FieldHeader::read(entries)?;
    if let Some(place) = header.field.register() {
        return read_register(entries, &header, place, pattern);
    }
    let FieldValue { field, value, mask } = header.read_value(entries)?;
    require(!header.has_mask || field.is_maskable(), OfError::BadMask)?;
    require(field.prerequisite().is_met_by(pattern), OfError::BadPrerequisite)?;
    if field == InPhyPort {
        let (in_port, _) = pattern.get(InPort).ok_or(OfError::BadPrerequisite)?;
        return require(value == in_port, OfError::BadValue);
    }
    require(field.get(&pattern.mask) == 0, OfError::DuplicateField)?;
    let is_untagged = matches!(field, VlanTci | VlanVid)
        && value == 0
        && mask as u16 & UNTAGGED_MASK == UNTAGGED_MASK;
    if is_untagged {
        match_untagged(pattern);
    } else {
        pattern.set(field, value, mask);
    }
    Ok(())
}

fn read_register(
    entries: &mut Reader,
    header: &FieldHeader,
    place: Range<usize>,
    pattern: &mut Match,
) -> Result<()> {
    let value = entries.take(place.len())?;
    let given =
        if header.has_mask { entries.take(place.len())? } else { &[u8::MAX; 256][..place.len()] };
    require(
        value.iter().zip(given).all(|(value, bits)| value & !bits == 0),
        OfError::BadWildcards,
    )?;
    require(!header.has_mask || header.field.is_maskable(), OfError::BadMask)?;
    let mask = &mut pattern.mask.registers[place.clone()];
    require(mask.iter().all(|&bits| bits == 0), OfError::DuplicateField)?;
    mask.copy_from_slice(given);
    pattern.key.registers[place].copy_from_slice(value);
    Ok(())
}

pub fn match_untagged(pattern: &mut Match) {
    pattern.set(VlanTci, 0, UNTAGGED_MASK.into());
}

pub fn put_oxm<'a>(out: &'a mut Out, pattern: &Match) -> &'a mut Out {
    out.property(OXM_MATCH, |out| put_entries(out, Naming::Oxm, pattern))
}

/// Writes NXM and its padding, and its length at `length_at`.
pub fn put_nxm<'a>(out: &'a mut Out, length_at: usize, pattern: &Match) -> &'a mut Out {
    let start = out.len();
    put_entries(out, Naming::Nxm, pattern);
    out.patch(length_at, out.len() - start);
    out.pad_from(start)
}

/// One bit for each of [`MATCH_FIELDS`].
type FieldSet = [u64; OfField::ALL.len().div_ceil(64)];

/// For each byte of a key, the fields whose member has that byte.
static FIELDS_AT: LazyLock<[[FieldSet; 8]; KEY_WORDS]> = LazyLock::new(|| {
    let mut fields_at = [[FieldSet::default(); 8]; KEY_WORDS];
    for (number, field) in MATCH_FIELDS.iter().enumerate() {
        let mut mask = FlowMask::default();
        mask.add(field.location().0);
        mask.registers[field.register().unwrap_or_default()].fill(u8::MAX);
        for (word, byte) in used_bytes(&mask) {
            fields_at[word][byte][number / 64] |= 1 << (number % 64);
        }
    }
    fields_at
});

fn used_bytes(mask: &FlowMask) -> impl Iterator<Item = (usize, usize)> {
    mask.used_words().flat_map(|(word, bits)| {
        (0..8).filter(move |&byte| bits.to_ne_bytes()[byte] != 0).map(move |byte| (word, byte))
    })
}

/// In their order, at least the fields that `mask` has a bit of.
fn used_fields(mask: &FlowMask) -> impl Iterator<Item = OfField> {
    let (fields_at, fields, mut used) = (&*FIELDS_AT, &*MATCH_FIELDS, FieldSet::default());
    for (word, byte) in used_bytes(mask) {
        used.iter_mut().zip(fields_at[word][byte]).for_each(|(used, more)| *used |= more);
    }
    std::iter::from_fn(move || {
        let (word, bits) = used.iter_mut().enumerate().find(|(_, bits)| **bits != 0)?;
        let number = 64 * word + bits.trailing_zeros() as usize;
        *bits &= *bits - 1;
        fields.get(number).copied()
    })
}

fn put_entries<'a>(out: &'a mut Out, naming: Naming, pattern: &Match) -> &'a mut Out {
    for field in used_fields(&pattern.mask).filter_map(|field| spelling(field, naming, pattern)) {
        if let Some(place) = field.register() {
            let (value, mask) =
                (&pattern.key.registers[place.clone()], &pattern.mask.registers[place]);
            let has_mask = mask.iter().any(|&bits| bits != u8::MAX);
            FieldHeader { field, has_mask }.put(out, naming).extend_from_slice(value);
            out.extend_from_slice(if has_mask { mask } else { &[] });
        } else if let Some((value, mut mask)) = pattern.get(field) {
            if field == VlanTci && (value, mask) == (0, UNTAGGED_MASK.into()) {
                mask = field.all_bits();
            }
            oxm::put_entry(out, naming, &FieldValue { field, value, mask });
        }
    }
    out
}

/// The field that carries `field`'s bits, unless another has done so.
fn spelling(field: OfField, naming: Naming, pattern: &Match) -> Option<OfField> {
    let is_nxm = naming == Naming::Nxm;
    let in_port = pattern.key.of_in_port;
    let needs_tci = || match pattern.mask.vlan_tci[0] & VLAN_PCP_MASK {
        0 => is_nxm,
        VLAN_PCP_MASK => is_nxm || pattern.get(VlanPcp).is_none(),
        _ => true,
    };
    match field {
        InPhyPort => None,
        InPort if is_nxm && port::widen(port::narrow(in_port)) == in_port => Some(InPort16),
        IpDscp if is_nxm => Some(IpTos),
        VlanVid if needs_tci() => Some(VlanTci),
        VlanPcp if needs_tci() => None,
        _ => Some(field),
    }
}

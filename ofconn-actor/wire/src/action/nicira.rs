//! Nicira's actions, which are the same in every version.

use troupe_vocabulary::openflow;
use troupe_vocabulary::openflow::OfAction::{self, *};
use troupe_vocabulary::openflow::{FieldValue, OfError, OfField, Subfield, TABLE_COUNT, port};

use super::EXPERIMENTER;
use super::decode::{as_set_error, read_set_field};
use crate::Result;
use crate::buffer::{Out, Put, Reader, require};
use crate::header::NICIRA;
use crate::oxm::{self, FieldHeader, Naming};

const RESUBMIT: u16 = 1;
const SET_TUNNEL: u16 = 2;
const SET_QUEUE: u16 = 4;
const POP_QUEUE: u16 = 5;
const MOVE: u16 = 6;
const LOAD: u16 = 7;
const NOTE: u16 = 8;
const SET_TUNNEL_64: u16 = 9;
const RESUBMIT_TABLE: u16 = 14;
const OUTPUT_FIELD: u16 = 15;
const EXIT: u16 = 17;
const DEC_TTL: u16 = 18;
const PUSH_MPLS: u16 = 23;
const POP_MPLS: u16 = 24;
const SET_MPLS_TTL: u16 = 25;
const DEC_MPLS_TTL: u16 = 26;
const SET_MPLS_LABEL: u16 = 30;
const SET_MPLS_TC: u16 = 31;
const SET_FIELD: u16 = 33;
const GROUP: u16 = 40;

const THIS_TABLE: u8 = 0xff;

pub fn read(body: &mut Reader) -> Result<OfAction> {
    Ok(match body.u16()? {
        RESUBMIT => Resubmit { in_port: port::widen(body.u16()?), table: None },
        RESUBMIT_TABLE => {
            let (in_port, table) = (port::widen(body.u16()?), body.u8()?);
            require(table < TABLE_COUNT || table == THIS_TABLE, OfError::BadArgument)?;
            Resubmit { in_port, table: (table != THIS_TABLE).then_some(table) }
        }
        SET_TUNNEL => set(OfField::TunId, body.skip(2)?.uint(4)?)?,
        SET_TUNNEL_64 => set(OfField::TunId, body.skip(6)?.uint(8)?)?,
        SET_MPLS_LABEL => set(OfField::MplsLabel, body.skip(2)?.uint(4)?)?,
        SET_MPLS_TC => set(OfField::MplsTc, body.uint(1)?)?,
        SET_FIELD => read_set_field(body, true)?,
        SET_QUEUE => SetQueue(body.skip(2)?.u32()?),
        POP_QUEUE => SetQueue(0),
        GROUP => Group(body.skip(2)?.u32()?),
        MOVE => {
            let (bits, from, to) = (body.u16()?, body.u16()?, body.u16()?);
            let source = read_subfield(body, from, bits)?;
            let destination = writable(read_subfield(body, to, bits)?)?;
            Move(Box::new(openflow::Move { source, destination }))
        }
        LOAD => {
            let target = writable(read_packed_subfield(body)?)?;
            let (field, value) = (target.field, body.uint(8)?);
            require(target.bits <= 64 && value >> target.bits == 0, OfError::BadArgument)?;
            Load(Box::new(FieldValue { field, value: value << target.offset, mask: target.mask() }))
        }
        OUTPUT_FIELD => {
            let action = OutputField { source: read_packed_subfield(body)?, max_len: body.u16()? };
            body.skip(6)?;
            action
        }
        NOTE => Note(Box::new(openflow::Note(body.rest().to_vec()))),
        EXIT => Exit,
        DEC_TTL => DecNwTtl,
        PUSH_MPLS => PushMpls(body.u16()?),
        POP_MPLS => PopMpls(body.u16()?),
        SET_MPLS_TTL => SetMplsTtl(body.u8()?),
        DEC_MPLS_TTL => DecMplsTtl,
        _ => return Err(OfError::BadActionExperimenterType),
    })
}

fn set(field: OfField, value: u128) -> Result<OfAction> {
    require(value <= field.all_bits(), OfError::BadArgument)?;
    Ok(OfAction::set_field(field, value))
}

fn writable(target: Subfield) -> Result<Subfield> {
    require(target.field.is_writable(), OfError::BadSetType).map(|()| target)
}

fn read_packed_subfield(body: &mut Reader) -> Result<Subfield> {
    let packed = body.u16()?;
    read_subfield(body, packed >> 6, (packed & 0x3f) + 1)
}

fn read_subfield(body: &mut Reader, offset: u16, bits: u16) -> Result<Subfield> {
    let FieldHeader { field, has_mask } = FieldHeader::read(body).map_err(as_set_error)?;
    let fits = bits > 0 && u32::from(offset) + u32::from(bits) <= field.bits().min(u128::BITS);
    require(fits && !has_mask, OfError::BadSetArgument)?;
    Ok(Subfield { field, offset: offset as u8, bits: bits as u8 })
}

fn action(out: &mut Out, subtype: u16, body: impl FnOnce(&mut Out) -> &mut Out) -> &mut Out {
    out.element(EXPERIMENTER, |out| body(out.u32(NICIRA).u16(subtype)))
}

fn put_name(out: &mut Out, field: OfField) -> &mut Out {
    FieldHeader { field, has_mask: false }.put(out, Naming::Nxm)
}

fn put_packed_subfield(out: &mut Out, part: Subfield) -> &mut Out {
    put_name(out.u16(u16::from(part.offset) << 6 | u16::from(part.bits - 1)), part.field)
}

/// Writes nothing for an action that Nicira has no form of.
pub fn put<'a>(out: &'a mut Out, what: &OfAction) -> &'a mut Out {
    match what {
        &Resubmit { in_port, table: None } if in_port != port::IN_PORT => {
            action(out, RESUBMIT, |out| out.u16(port::narrow(in_port)))
        }
        &Resubmit { in_port, table } => action(out, RESUBMIT_TABLE, |out| {
            out.u16(port::narrow(in_port)).u8(table.unwrap_or(THIS_TABLE))
        }),
        SetField(write) if !write.is_whole() => {
            action(out, SET_FIELD, |out| oxm::put_entry(out, Naming::Nxm, write))
        }
        SetField(write) if write.field == OfField::TunId => match u32::try_from(write.value) {
            Ok(id) => action(out, SET_TUNNEL, |out| out.zeros(2).u32(id)),
            Err(_) => action(out, SET_TUNNEL_64, |out| out.zeros(6).uint(write.value, 8)),
        },
        SetField(write) if write.field == OfField::MplsLabel => {
            action(out, SET_MPLS_LABEL, |out| out.zeros(2).uint(write.value, 4))
        }
        SetField(write) if write.field == OfField::MplsTc => {
            action(out, SET_MPLS_TC, |out| out.uint(write.value, 1))
        }
        SetField(write) | Load(write) => put_loads(out, write),
        &SetNwTtl(ttl) => put(out, &OfAction::set_field(OfField::IpTtl, ttl.into())),
        Move(copy) => action(out, MOVE, |out| {
            let openflow::Move { source, destination } = **copy;
            out.u16(source.bits.into()).u16(source.offset.into()).u16(destination.offset.into());
            put_name(put_name(out, source.field), destination.field)
        }),
        &OutputField { source, max_len } => {
            action(out, OUTPUT_FIELD, |out| put_packed_subfield(out, source).u16(max_len).zeros(6))
        }
        Note(note) => action(out, NOTE, |out| out.bytes(&note.0)),
        Exit => action(out, EXIT, |out| out),
        DecNwTtl => action(out, DEC_TTL, |out| out),
        &SetQueue(queue) => action(out, SET_QUEUE, |out| out.zeros(2).u32(queue)),
        &Group(group) => action(out, GROUP, |out| out.zeros(2).u32(group)),
        &PushMpls(kind) => action(out, PUSH_MPLS, |out| out.u16(kind)),
        &PopMpls(kind) => action(out, POP_MPLS, |out| out.u16(kind)),
        &SetMplsTtl(ttl) => action(out, SET_MPLS_TTL, |out| out.u8(ttl)),
        DecMplsTtl => action(out, DEC_MPLS_TTL, |out| out),
        _ => out,
    }
}

/// One load for each run of up to 64 bits.
fn put_loads<'a>(out: &'a mut Out, write: &FieldValue) -> &'a mut Out {
    let mut left = write.mask;
    while left != 0 {
        let offset = left.trailing_zeros() as u8;
        let bits = (left >> offset).trailing_ones().min(64) as u8;
        let run = Subfield { field: write.field, offset, bits };
        let value = (write.value & run.mask()) >> offset;
        action(out, LOAD, |out| put_packed_subfield(out, run).uint(value, 8));
        left &= !run.mask();
    }
    out
}

//! A rule's instructions, or in OpenFlow 1.0 its actions.

use std::num::NonZeroU32;

use troupe_vocabulary::openflow::{
    FieldValue, Instructions, METER_MAX, Match, OfAction, OfError, OfField, TABLE_COUNT, port,
};

use crate::Result;
use crate::action::{self, Place};
use crate::buffer::{Out, Put, Reader, require};
use crate::header::Dialect;

pub const GOTO_TABLE: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const CLEAR_ACTIONS: u16 = 5;
pub const METER: u16 = 6;
const EXPERIMENTER: u16 = 0xffff;

pub fn read(bytes: &[u8], dialect: Dialect, table: u8) -> Result<Instructions> {
    if dialect.is_1_0() {
        return action::read_list(bytes, dialect, Place::Tables).map(Instructions::applying);
    }
    let mut list = Reader::new(bytes, OfError::BadInstructionLength);
    let mut all = Instructions::default();
    let actions =
        |body: &mut Reader| action::read_list(body.skip(4)?.rest(), dialect, Place::Tables);
    while !list.is_empty() {
        let (kind, mut body) = list.element()?;
        let is_repeated = match kind {
            GOTO_TABLE => {
                let next = body.u8()?;
                body.skip(3)?;
                require(table < next && next < TABLE_COUNT, OfError::BadGotoTable)?;
                all.goto_table.replace(next).is_some()
            }
            WRITE_METADATA => {
                let write = (body.skip(4)?.u64()?, body.u64()?);
                all.writes.get_or_insert_default().metadata.replace(write).is_some()
            }
            WRITE_ACTIONS => {
                all.writes.get_or_insert_default().actions.replace(actions(&mut body)?).is_some()
            }
            APPLY_ACTIONS => all.apply.replace(actions(&mut body)?).is_some(),
            CLEAR_ACTIONS => {
                body.skip(4)?;
                std::mem::replace(&mut all.clear_actions, true)
            }
            METER => {
                let meter = NonZeroU32::new(body.u32()?).filter(|id| id.get() <= METER_MAX);
                all.meter.replace(meter.ok_or(OfError::InvalidMeter)?).is_some()
            }
            EXPERIMENTER => return Err(OfError::BadInstructionExperimenter),
            _ => return Err(OfError::UnknownInstruction),
        };
        body.end()?;
        require(!is_repeated, OfError::DuplicateInstruction)?;
    }
    Ok(all)
}

pub fn put<'a>(
    out: &'a mut Out,
    dialect: Dialect,
    pattern: &Match,
    all: &Instructions,
) -> &'a mut Out {
    if dialect.is_1_0() {
        return put_as_actions(out, dialect, pattern, all);
    }
    let list = |out: &mut Out, kind, actions: Option<&[OfAction]>| {
        out.each(actions, |out, actions| {
            out.element(kind, |out| action::put_list(out.zeros(4), dialect, pattern, actions))
        });
    };
    out.each(all.meter, |out, meter| out.element(METER, |out| out.u32(meter.get())));
    list(out, APPLY_ACTIONS, all.apply.as_deref());
    list(out, CLEAR_ACTIONS, all.clear_actions.then_some(&[]));
    list(out, WRITE_ACTIONS, all.writes.as_ref().and_then(|writes| writes.actions.as_deref()));
    out.each(all.written_metadata(), |out, (value, mask)| {
        out.element(WRITE_METADATA, |out| out.zeros(4).u64(value).u64(mask))
    });
    out.each(all.goto_table, |out, table| out.element(GOTO_TABLE, |out| out.u8(table)))
}

/// The nearest list of actions. The action set is shown only where it is sure to run next.
fn put_as_actions<'a>(
    out: &'a mut Out,
    dialect: Dialect,
    pattern: &Match,
    all: &Instructions,
) -> &'a mut Out {
    let metadata = all.written_metadata().map(|(value, mask)| {
        let (value, mask) = ((value & mask).into(), mask.into());
        OfAction::SetField(Box::new(FieldValue { field: OfField::Metadata, value, mask }))
    });
    let goto =
        all.goto_table.map(|next| OfAction::Resubmit { in_port: port::IN_PORT, table: Some(next) });
    let last = if goto.is_some() { goto.as_slice() } else { all.written() };
    out.each([all.applied(), metadata.as_slice(), last], |out, actions| {
        action::put_list(out, dialect, pattern, actions)
    })
}

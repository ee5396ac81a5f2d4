//! What tables, groups and meters can do.

use troupe_vocabulary::openflow::{MeterFlags, OfField, TABLE_COUNT};

use crate::buffer::{Out, Put};
use crate::header::Dialect;
use crate::oxm::{self, FieldHeader, Naming};
use crate::{action, instruction, meter};

/// Tables have no names, so that `ovs-ofctl` shows their numbers.
pub const TABLE_NAME_LEN: usize = 32;

// The properties for a table-miss rule are left out, which says that they are the same.
const INSTRUCTIONS: u16 = 0;
const NEXT_TABLES: u16 = 2;
const WRITE_ACTIONS: u16 = 4;
const APPLY_ACTIONS: u16 = 6;
const MATCH: u16 = 8;
const WILDCARDS: u16 = 10;
const WRITE_SET_FIELD: u16 = 12;
const APPLY_SET_FIELD: u16 = 14;

/// The most that a bridge can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub rules: u32,
    pub groups: u32,
    pub meters: u32,
    pub bands: u8,
}

fn put_ids(out: &mut Out, property: u16, ids: impl Iterator<Item = u16>) {
    out.property(property, |out| out.each(ids, |out, id| out.u16(id).u16(4)));
}

fn put_fields(out: &mut Out, property: u16, fields: impl Iterator<Item = OfField>) {
    out.property(property, |out| {
        out.each(fields, |out, field| {
            let has_mask = property == MATCH && field.is_maskable();
            // NXM's name for the TCP flags has the four bytes that every client expects here.
            let naming = if field == OfField::TcpFlags { Naming::Nxm } else { Naming::Oxm };
            FieldHeader { field, has_mask }.put(out, naming)
        })
    });
}

pub fn put_table<'a>(
    out: &'a mut Out,
    dialect: Dialect,
    table: u8,
    limits: &Limits,
) -> &'a mut Out {
    let next_tables = table + 1..TABLE_COUNT;
    let instructions = (instruction::GOTO_TABLE..=instruction::METER)
        .filter(|&id| id != instruction::GOTO_TABLE || !next_tables.is_empty());
    let fields = (oxm::MATCH_FIELDS.iter().copied())
        .filter(|&field| field != OfField::PbbUca || dialect.is_1_4());
    let writable = fields.clone().filter(|field| field.is_writable());
    out.sized(0, |out| {
        out.u16(0).u8(table).zeros(5).zeros(TABLE_NAME_LEN);
        out.u64(u64::MAX).u64(u64::MAX).u32(0).u32(limits.rules);
        put_ids(out, INSTRUCTIONS, instructions);
        out.property(NEXT_TABLES, |out| out.each(next_tables.clone(), Put::u8));
        put_ids(out, WRITE_ACTIONS, action::kind::all());
        put_ids(out, APPLY_ACTIONS, action::kind::all());
        put_fields(out, MATCH, fields.clone());
        put_fields(out, WILDCARDS, fields.clone());
        put_fields(out, WRITE_SET_FIELD, writable.clone());
        put_fields(out, APPLY_SET_FIELD, writable);
        out
    })
}

pub fn put_groups<'a>(out: &'a mut Out, limits: &Limits) -> &'a mut Out {
    const ALL_KINDS: u32 = 0b1111;
    /// Weights, liveness for select groups, chaining, and checks for loops.
    const CAPABILITIES: u32 = 0b1111;
    let actions = action::kind::all().fold(0, |bits, id| bits | 1 << id);
    out.u32(ALL_KINDS)
        .u32(CAPABILITIES)
        .each([limits.groups; 4], Put::u32)
        .each([actions; 4], Put::u32)
}

pub fn put_meters<'a>(out: &'a mut Out, limits: &Limits) -> &'a mut Out {
    out.u32(limits.meters).u32(1 << meter::DROP | 1 << meter::DSCP_REMARK);
    out.u32(MeterFlags::all().bits().into()).u8(limits.bands).zeros(3)
}

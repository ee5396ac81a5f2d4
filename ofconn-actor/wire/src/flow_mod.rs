//! Flow-mods: OpenFlow 1.0's, Nicira's and the later one.

use troupe_vocabulary::openflow::{
    FlowCommand, FlowFilter, FlowFlags, FlowMod, OfError, TABLE_COUNT, port,
};

use crate::buffer::{Out, Put, Reader, require};
use crate::header::{Dialect, NO_BUFFER};
use crate::{Result, Version, group, instruction, match10, pattern};

pub const ALL_TABLES: u8 = 0xff;
const COMMANDS: [FlowCommand; 5] = [
    FlowCommand::Add,
    FlowCommand::Modify,
    FlowCommand::ModifyStrict,
    FlowCommand::Delete,
    FlowCommand::DeleteStrict,
];
const EMERGENCY: u16 = 1 << 2;
const KEEP_COOKIE: u64 = u64::MAX;
/// Leaves room in a message for the longest match, so that a rule can always be dumped.
const MAX_INSTRUCTION_BYTES: usize = 64_000;
/// No version takes more than this many times another's bytes for an action.
const MAX_GROWTH: usize = 4;

pub fn read_table(number: u8, otherwise: OfError) -> Result<Option<u8>> {
    require(number < TABLE_COUNT || number == ALL_TABLES, otherwise)?;
    Ok((number != ALL_TABLES).then_some(number))
}

fn read_command(number: u16) -> Result<FlowCommand> {
    COMMANDS.get(usize::from(number)).copied().ok_or(OfError::BadFlowCommand)
}

fn is_delete(command: FlowCommand) -> bool {
    matches!(command, FlowCommand::Delete | FlowCommand::DeleteStrict)
}

pub fn read(body: &mut Reader, dialect: Dialect) -> Result<Box<FlowMod>> {
    let mut change = Box::<FlowMod>::default();
    let (cookie, cookie_mask) = (body.u64()?, body.u64()?);
    change.filter.table = read_table(body.u8()?, OfError::BadFlowTable)?;
    change.command = read_command(body.u8()?.into())?;
    let buffer = read_timing(body, &mut change)?;
    change.filter.out_port = crate::port::unless_any(body.u32()?);
    change.filter.out_group = group::unless_any(body.u32()?);
    let (flags, importance) = (body.u16()?, body.u16()?);
    let flags = u8::try_from(flags).ok().and_then(FlowFlags::from_bits);
    change.flags = flags.ok_or(OfError::BadFlowFlags)?;
    change.importance = if dialect.is_1_4() { importance } else { 0 };
    change.filter.pattern = pattern::read_oxm(body)?;
    if change.command == FlowCommand::Add {
        change.new_cookie = Some(cookie);
    } else {
        (change.filter.cookie, change.filter.cookie_mask) = (cookie & cookie_mask, cookie_mask);
    }
    let names_table = change.filter.table.is_some() || is_delete(change.command);
    require(names_table || dialect.is_stored, OfError::BadFlowTable)?;
    finish(change, buffer, body.rest(), dialect)
}

pub fn read_1_0(body: &mut Reader, dialect: Dialect) -> Result<Box<FlowMod>> {
    let (pattern, is_exact) = match10::read(body)?;
    let (mut change, buffer) = read_old_members(body, dialect)?;
    change.filter.pattern = pattern;
    if is_exact {
        change.priority = u16::MAX;
    }
    finish(change, buffer, body.rest(), dialect)
}

pub fn read_nicira(body: &mut Reader, dialect: Dialect) -> Result<Box<FlowMod>> {
    let (mut change, buffer) = read_old_members(body, dialect)?;
    let length = body.u16()?;
    let selection = pattern::read_nxm(body.skip(6)?, length)?;
    let by_cookie = selection.cookie_mask != 0;
    require(!by_cookie || change.command != FlowCommand::Add, OfError::BadField)?;
    change.adds_if_missing &= !by_cookie;
    let FlowFilter { table, out_port, .. } = change.filter;
    change.filter = FlowFilter { table, out_port, ..selection };
    finish(change, buffer, body.rest(), dialect)
}

/// Returns the buffer id.
fn read_timing(body: &mut Reader, change: &mut FlowMod) -> Result<u32> {
    (change.idle_timeout, change.hard_timeout) = (body.u16()?, body.u16()?);
    change.priority = body.u16()?;
    body.u32()
}

/// From the cookie to the flags, which OpenFlow 1.0 and Nicira share. Also returns the buffer id.
fn read_old_members(body: &mut Reader, dialect: Dialect) -> Result<(Box<FlowMod>, u32)> {
    let mut change = Box::new(FlowMod { is_lenient: true, ..FlowMod::default() });
    let (cookie, mut command) = (body.u64()?, body.u16()?);
    if dialect.table_ids {
        change.filter.table = read_table((command >> 8) as u8, OfError::BadFlowTable)?;
        command &= 0xff;
    }
    change.command = read_command(command)?;
    let buffer = read_timing(body, &mut change)?;
    change.filter.out_port = crate::port::unless_any(port::widen(body.u16()?));
    let flags = body.u16()?;
    if flags & EMERGENCY != 0 {
        // There is no emergency table, so it has no room.
        let expires = change.idle_timeout != 0 || change.hard_timeout != 0;
        return Err(if expires { OfError::BadEmergencyTimeout } else { OfError::TableFull });
    }
    require(flags < EMERGENCY, OfError::BadFlowFlags)?;
    change.flags = FlowFlags::from_bits_truncate(flags as u8);
    if change.command == FlowCommand::Add {
        change.filter.table.get_or_insert(0);
        change.flags |= FlowFlags::RESET_COUNTS;
        change.new_cookie = Some(cookie);
    } else if !is_delete(change.command) && cookie != KEEP_COOKIE {
        change.new_cookie = Some(cookie);
        change.adds_if_missing = true;
    }
    Ok((change, buffer))
}

fn finish(
    mut change: Box<FlowMod>,
    buffer: u32,
    rest: &[u8],
    dialect: Dialect,
) -> Result<Box<FlowMod>> {
    if is_delete(change.command) {
        return Ok(change);
    }
    (change.filter.out_port, change.filter.out_group) = (None, None);
    change.instructions = instruction::read(rest, dialect, change.filter.table.unwrap_or(0))?;
    require(buffer == NO_BUFFER, OfError::BufferUnknown)?;
    if !dialect.is_stored && rest.len() * MAX_GROWTH > MAX_INSTRUCTION_BYTES {
        for dialect in [Version::V1_0, Version::V1_4].map(Dialect::of) {
            let mut trial = Vec::new();
            instruction::put(&mut trial, dialect, &change.filter.pattern, &change.instructions);
            require(trial.len() <= MAX_INSTRUCTION_BYTES, OfError::TooManyActions)?;
        }
    }
    Ok(change)
}

/// The inverse of [`read`].
pub fn put<'a>(out: &'a mut Out, dialect: Dialect, change: &FlowMod) -> &'a mut Out {
    let filter = &change.filter;
    let new_cookie = change.new_cookie.filter(|_| change.command == FlowCommand::Add);
    let command = COMMANDS.iter().take_while(|&&command| command != change.command).count();
    out.u64(new_cookie.unwrap_or(filter.cookie)).u64(filter.cookie_mask);
    out.u8(filter.table.unwrap_or(ALL_TABLES)).u8(command as u8);
    out.u16(change.idle_timeout).u16(change.hard_timeout).u16(change.priority).u32(NO_BUFFER);
    out.u32(filter.out_port.unwrap_or(port::ANY)).u32(filter.out_group.unwrap_or(group::ANY));
    out.u16(change.flags.bits().into()).u16(change.importance);
    pattern::put_oxm(out, &filter.pattern);
    instruction::put(out, dialect, &filter.pattern, &change.instructions)
}

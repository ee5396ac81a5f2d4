//! Group-mods and descriptions.

use troupe_vocabulary::openflow::{
    Bucket, GROUP_MAX, Group, GroupKind, GroupMod, Match, OfError, port,
};

use crate::Result;
use crate::action::{self, Place};
use crate::buffer::{Out, Put, Reader, require};
use crate::header::Dialect;

pub const ALL: u32 = 0xffff_fffc;
pub const ANY: u32 = 0xffff_ffff;
const ADD: u16 = 0;
const MODIFY: u16 = 1;
const DELETE: u16 = 2;
const KINDS: [GroupKind; 4] =
    [GroupKind::All, GroupKind::Select, GroupKind::Indirect, GroupKind::FastFailover];
const BUCKET_HEADER_LEN: usize = 16;
/// Leaves room for the longer header of a reply, so that a group can always be dumped.
const MAX_BUCKET_BYTES: usize = 64_000;

pub fn unless_any(group: u32) -> Option<u32> {
    (group != ANY).then_some(group)
}

pub fn read_mod(body: &mut Reader, dialect: Dialect) -> Result<GroupMod> {
    let (command, kind, id) = (body.u16()?, body.u8()?, body.skip(1)?.u32()?);
    require(command <= DELETE, OfError::BadGroupCommand)?;
    if command == DELETE {
        return Ok(GroupMod::Delete((id != ALL).then_some(id)));
    }
    let kind = *KINDS.get(usize::from(kind)).ok_or(OfError::BadGroupType)?;
    require(body.len() <= MAX_BUCKET_BYTES, OfError::OutOfBuckets)?;
    let mut list = Reader::new(body.rest(), OfError::BadBucket);
    let mut buckets = Vec::new();
    while !list.is_empty() {
        buckets.push(read_bucket(&mut list, dialect, kind)?);
    }
    require(kind != GroupKind::Indirect || buckets.len() == 1, OfError::InvalidGroup)?;
    let group = Group { id, kind, buckets };
    Ok(if command == ADD { GroupMod::Add(group) } else { GroupMod::Modify(group) })
}

fn read_bucket(list: &mut Reader, dialect: Dialect, kind: GroupKind) -> Result<Bucket> {
    let (length, weight) = (usize::from(list.u16()?), list.u16()?);
    let (watch_port, watch_group) = (crate::port::unless_any(list.u32()?), unless_any(list.u32()?));
    let action_bytes = length.checked_sub(BUCKET_HEADER_LEN).ok_or(OfError::BadBucket)?;
    let actions = action::read_list(list.skip(4)?.take(action_bytes)?, dialect, Place::Tables)?;
    require(weight == 0 || kind == GroupKind::Select, OfError::InvalidGroup)?;
    if kind == GroupKind::FastFailover {
        let is_port = watch_port.is_none_or(|port| matches!(port, 1..=port::MAX | port::LOCAL));
        let is_group = watch_group.is_none_or(|group| group <= GROUP_MAX);
        require(is_port && is_group, OfError::BadWatch)?;
        require(watch_port.or(watch_group).is_some(), OfError::InvalidGroup)?;
    }
    Ok(Bucket { weight, watch_port, watch_group, actions })
}

pub fn put_mod<'a>(out: &'a mut Out, dialect: Dialect, change: &GroupMod) -> &'a mut Out {
    match change {
        GroupMod::Add(group) => put(out.u16(ADD), dialect, group),
        GroupMod::Modify(group) => put(out.u16(MODIFY), dialect, group),
        GroupMod::Delete(id) => out.u16(DELETE).zeros(2).u32(id.unwrap_or(ALL)),
    }
}

/// What follows a mod's command, or a description's length.
pub fn put<'a>(out: &'a mut Out, dialect: Dialect, group: &Group) -> &'a mut Out {
    let kind = KINDS.iter().take_while(|&&kind| kind != group.kind).count();
    let anything = Match::default();
    out.u8(kind as u8).zeros(1).u32(group.id).each(&group.buckets, |out, bucket| {
        out.sized(0, |out| {
            out.u16(0).u16(bucket.weight).u32(bucket.watch_port.unwrap_or(port::ANY));
            out.u32(bucket.watch_group.unwrap_or(ANY)).zeros(4);
            action::put_list(out, dialect, &anything, &bucket.actions)
        })
    })
}

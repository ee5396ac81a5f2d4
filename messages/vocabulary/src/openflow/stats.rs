//! What the tables say about themselves.

use std::time::Duration;

use super::{FlowFlags, Instructions, Match};
use crate::counter::Traffic;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowStats {
    pub table: u8,
    pub priority: u16,
    pub pattern: Match,
    pub cookie: u64,
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub importance: u16,
    pub flags: FlowFlags,
    pub instructions: Instructions,
    /// Since it was added.
    pub age: Duration,
    /// Since its last frame, or since it was added.
    pub idle: Duration,
    pub traffic: Traffic,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AggregateStats {
    pub rules: u32,
    pub traffic: Traffic,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableStats {
    pub table: u8,
    pub rules: u32,
    pub lookups: u64,
    pub matches: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupStats {
    pub id: u32,
    /// The rules and groups that forward to it.
    pub references: u32,
    pub age: Duration,
    pub traffic: Traffic,
    pub buckets: Vec<Traffic>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MeterStats {
    pub id: u32,
    pub rules: u32,
    pub age: Duration,
    pub traffic: Traffic,
    pub bands: Vec<Traffic>,
}

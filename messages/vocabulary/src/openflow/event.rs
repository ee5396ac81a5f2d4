//! Frames to and from controllers, and what the switch tells them unasked.

use super::{FlowStats, OfAction};
use crate::flow::FlowKey;

/// Nothing is buffered: the whole frame goes to the controller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketIn {
    pub reason: PacketInReason,
    pub table: u8,
    /// `u64::MAX` if no one rule sent it.
    pub cookie: u64,
    /// Only `of_in_port`, `metadata`, the registers and the tunnel fields are read.
    pub key: FlowKey,
    pub frame: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PacketInReason {
    /// No rule matched. Only OpenFlow 1.0 controllers hear of it.
    NoRule,
    /// Sent by a table-miss rule: priority zero and an empty match.
    TableMiss,
    ApplyAction,
    InvalidTtl,
    ActionSet,
    Group,
    PacketOut,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketOut {
    /// An ordinary port, `LOCAL`, `CONTROLLER` or `ANY`.
    pub in_port: u32,
    pub actions: Box<[OfAction]>,
    /// It has at least an Ethernet header.
    pub frame: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlowRemoved {
    pub reason: RemovalReason,
    pub rule: FlowStats,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovalReason {
    IdleTimeout,
    HardTimeout,
    Delete,
    GroupDelete,
    MeterDelete,
}

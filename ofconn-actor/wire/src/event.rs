//! Messages that nobody asked for.

use troupe_vocabulary::flow::FlowKey;
use troupe_vocabulary::openflow::{
    FlowRemoved, Match, OfField, PacketIn, PacketInReason, RemovalReason, Role, port,
};

use crate::buffer::{Out, Put};
use crate::header::{Dialect, MAX_MESSAGE_LEN, NICIRA, NO_BUFFER, kind, nicira};
use crate::port::PortDescription;
use crate::{Version, match10, pattern};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortChange {
    Added = 0,
    Deleted = 1,
    Modified = 2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    PacketIn(Box<PacketIn>),
    FlowRemoved(Box<FlowRemoved>),
    PortStatus(PortChange, PortDescription),
    /// Another controller has become the master.
    Demoted {
        generation: u64,
    },
}

impl Event {
    /// The reason as `version` numbers it, or `None` if that version is not told.
    pub(crate) fn reason(&self, version: Version) -> Option<u8> {
        let is_1_4 = version == Version::V1_4;
        Some(match self {
            Self::PacketIn(packet) => match packet.reason {
                PacketInReason::NoRule if version != Version::V1_0 => return None,
                PacketInReason::NoRule => 0,
                PacketInReason::TableMiss if version != Version::V1_0 => 0,
                PacketInReason::InvalidTtl => 2,
                PacketInReason::ActionSet if is_1_4 => 3,
                PacketInReason::Group if is_1_4 => 4,
                PacketInReason::PacketOut if is_1_4 => 5,
                _ => 1,
            },
            Self::FlowRemoved(removed) => match removed.reason {
                RemovalReason::IdleTimeout => 0,
                RemovalReason::HardTimeout => 1,
                RemovalReason::GroupDelete if version != Version::V1_0 => 3,
                RemovalReason::MeterDelete if is_1_4 => 4,
                _ => 2,
            },
            Self::PortStatus(change, _) => *change as u8,
            Self::Demoted { .. } => is_1_4.then_some(0)?,
        })
    }

    pub fn encode(&self, out: &mut Out, dialect: Dialect) {
        let Some(reason) = self.reason(dialect.version) else { return };
        match self {
            Self::PacketIn(packet) => put_packet_in(out, dialect, packet, reason),
            Self::FlowRemoved(removed) => put_flow_removed(out, dialect, removed, reason),
            Self::PortStatus(_, port) => dialect.message(out, kind::PORT_STATUS, 0, |out| {
                port.put(out.u8(reason).zeros(7), dialect)
            }),
            Self::Demoted { generation } => dialect.message(out, kind::ROLE_STATUS, 0, |out| {
                out.u32(Role::Slave as u32).u8(reason).zeros(3).u64(*generation)
            }),
        }
    }
}

/// The input port, and whatever else the pipeline knew that is neither zero nor in the frame.
fn context(key: &FlowKey) -> Match {
    let is_metadata = |field: &OfField| (field.location().0).is_metadata() && !field.is_alias();
    let known = OfField::ALL.iter().copied().filter(is_metadata);
    let mut context = Match::default().with(OfField::InPort, key.of_in_port.into());
    for field in known.filter(|field| field.get(key) != 0) {
        context.set(field, field.get(key), u128::MAX);
    }
    context
}

fn put_packet_in(out: &mut Out, dialect: Dialect, packet: &PacketIn, reason: u8) {
    let start = out.len();
    let total = u16::try_from(packet.frame.len()).unwrap_or(u16::MAX);
    let body = |out: &mut Out| {
        out.u32(NO_BUFFER).u16(total);
        if dialect.nxm_packet_ins {
            let length_at = out.u8(reason).u8(packet.table).u64(packet.cookie).len();
            pattern::put_nxm(out.zeros(8), length_at, &context(&packet.key)).zeros(2);
        } else if dialect.is_1_0() {
            out.u16(port::narrow(packet.key.of_in_port)).u8(reason).zeros(1);
        } else {
            out.u8(reason).u8(packet.table).u64(packet.cookie);
            pattern::put_oxm(out, &context(&packet.key)).zeros(2);
        }
        let room = MAX_MESSAGE_LEN - (out.len() - start);
        out.bytes(&packet.frame[..packet.frame.len().min(room)]);
    };
    if dialect.nxm_packet_ins {
        dialect.extension(out, (NICIRA, nicira::PACKET_IN), 0, |out| out.with(body));
    } else {
        dialect.message(out, kind::PACKET_IN, 0, |out| out.with(body));
    }
}

fn put_flow_removed(out: &mut Out, dialect: Dialect, removed: &FlowRemoved, reason: u8) {
    let rule = &removed.rule;
    let summary = |out: &mut Out, table: u8| {
        out.u64(rule.cookie).u16(rule.priority).u8(reason).u8(table);
        out.duration(rule.age).u16(rule.idle_timeout);
    };
    if dialect.nxm_flows {
        dialect.extension(out, (NICIRA, nicira::FLOW_REMOVED), 0, |out| {
            summary(out, rule.table.wrapping_add(1));
            let length_at = out.len();
            pattern::put_nxm(out.u16(0).traffic(rule.traffic), length_at, &rule.pattern)
        });
    } else if dialect.is_1_0() {
        dialect.message(out, kind::FLOW_REMOVED, 0, |out| {
            summary(match10::put(out, &rule.pattern), 0);
            out.zeros(2).traffic(rule.traffic)
        });
    } else {
        dialect.message(out, kind::FLOW_REMOVED, 0, |out| {
            summary(out, rule.table);
            pattern::put_oxm(out.u16(rule.hard_timeout).traffic(rule.traffic), &rule.pattern)
        });
    }
}

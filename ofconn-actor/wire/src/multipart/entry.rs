use troupe_vocabulary::openflow::{
    AggregateStats, FlowStats, Group, GroupStats, Meter, MeterStats, TableStats,
};

use super::features::{self, Limits, TABLE_NAME_LEN};
use crate::buffer::{Out, Put};
use crate::header::Dialect;
use crate::port::{PortDescription, PortStats};
use crate::{group, instruction, match10, meter, pattern};

/// One element of a reply.
#[derive(Clone, Debug)]
pub enum Entry {
    Description { hardware: String, software: String, datapath: String },
    Flow(Box<FlowStats>),
    Aggregate(AggregateStats),
    Table(u8),
    TableStats(TableStats, Limits),
    TableFeatures(u8, Limits),
    Port(PortDescription),
    PortStats(PortStats),
    Group(Group),
    GroupStats(GroupStats),
    GroupFeatures(Limits),
    Meter(Meter),
    MeterStats(MeterStats),
    MeterFeatures(Limits),
}

impl Entry {
    pub(super) fn put<'a>(&self, out: &'a mut Out, dialect: Dialect, is_nxm: bool) -> &'a mut Out {
        match self {
            Self::Description { hardware, software, datapath } => {
                out.text("troupe", 256).text(hardware, 256).text(software, 256);
                out.text("None", 32).text(datapath, 256)
            }
            Self::Flow(rule) => out.sized(0, |out| put_flow(out.u16(0), dialect, is_nxm, rule)),
            Self::Aggregate(sum) => out.traffic(sum.traffic).u32(sum.rules).zeros(4),
            Self::Table(table) => out.sized(0, |out| out.u16(0).u8(*table).zeros(5)),
            Self::TableStats(stats, limits) => {
                out.u8(stats.table).zeros(3);
                if dialect.is_1_0() {
                    out.zeros(TABLE_NAME_LEN).u32(match10::ALL_WILDCARDS).u32(limits.rules);
                }
                out.u32(stats.rules).u64(stats.lookups).u64(stats.matches)
            }
            Self::TableFeatures(table, limits) => features::put_table(out, dialect, *table, limits),
            Self::Port(port) => port.put(out, dialect),
            Self::PortStats(stats) => stats.put(out, dialect),
            Self::Group(it) => out.sized(0, |out| group::put(out.u16(0), dialect, it)),
            Self::GroupStats(stats) => out.sized(0, |out| {
                out.zeros(4).u32(stats.id).u32(stats.references).zeros(4).traffic(stats.traffic);
                out.duration(stats.age).each(stats.buckets.iter().copied(), Put::traffic)
            }),
            Self::GroupFeatures(limits) => features::put_groups(out, limits),
            Self::Meter(it) => out.sized(0, |out| meter::put(out.u16(0), it)),
            Self::MeterStats(stats) => out.sized(4, |out| {
                out.u32(stats.id).zeros(8).u32(stats.rules).traffic(stats.traffic);
                out.duration(stats.age).each(stats.bands.iter().copied(), Put::traffic)
            }),
            Self::MeterFeatures(limits) => features::put_meters(out, limits),
        }
    }
}

fn put_flow<'a>(out: &'a mut Out, dialect: Dialect, is_nxm: bool, rule: &FlowStats) -> &'a mut Out {
    out.u8(rule.table).zeros(1);
    if dialect.is_1_0() && !is_nxm {
        match10::put(out, &rule.pattern);
    }
    out.duration(rule.age).u16(rule.priority).u16(rule.idle_timeout).u16(rule.hard_timeout);
    if is_nxm {
        // One more than the seconds, since zero means "unknown".
        let idle_age = u16::try_from(rule.idle.as_secs() + 1).unwrap_or(u16::MAX);
        let length_at = out.len();
        out.u16(0).u16(idle_age).u16(0).u64(rule.cookie).traffic(rule.traffic);
        pattern::put_nxm(out, length_at, &rule.pattern);
    } else if dialect.is_1_0() {
        out.zeros(6).u64(rule.cookie).traffic(rule.traffic);
    } else {
        let importance = if dialect.is_1_4() { rule.importance } else { 0 };
        out.u16(rule.flags.bits().into()).u16(importance).zeros(2);
        pattern::put_oxm(out.u64(rule.cookie).traffic(rule.traffic), &rule.pattern);
    }
    instruction::put(out, dialect, &rule.pattern, &rule.instructions)
}

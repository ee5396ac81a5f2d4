//! Statistics and dumps.

use std::sync::Arc;

use troupe_vocabulary::openflow::{FlowFilter, GroupStats, MeterStats, TABLE_COUNT, TableStats};
use troupe_vocabulary::rule::{Relation, Rule, Rules, Target};
use troupe_vocabulary::time::Time;

use super::{GroupEntry, MeterEntry, Pipeline};

/// Enough to fill a reply, and few enough to look at in about 100 microseconds.
const STEP: usize = 512;

/// The rules that a filter selects from a snapshot, table by table. Each item comes from a bounded
/// amount of work and may be empty, so that a reader can pause between any two.
pub struct Dump {
    filter: FlowFilter,
    candidates: Rules,
}

impl Iterator for Dump {
    type Item = Vec<Arc<Rule>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut step = self.candidates.by_ref().take(STEP).peekable();
        step.peek()?;
        Some(step.filter(|rule| rule.is_selected_by(&self.filter)).collect())
    }
}

impl Pipeline {
    pub fn dump(&self, filter: &FlowFilter) -> Dump {
        let tables = (0..=u8::MAX).zip(&self.tables);
        let tables: Vec<_> = tables
            .filter(|(number, _)| filter.table.is_none_or(|wanted| wanted == *number))
            .map(|(_, table)| table.0.candidates(&filter.pattern, Relation::Within))
            .collect();
        Dump { filter: filter.clone(), candidates: Box::new(tables.into_iter().flatten()) }
    }

    /// Yields an entry for every table, used or not.
    pub fn table_stats(&self) -> impl Iterator<Item = TableStats> {
        (0..TABLE_COUNT).map(|table| {
            let counters = self.counters.of(table);
            let matches = counters.matched.traffic().packets;
            TableStats {
                table,
                rules: self.table(table).map_or(0, |rules| rules.rule_count() as u32),
                lookups: matches + counters.missed.traffic().packets,
                matches,
            }
        })
    }

    pub fn group_stats(&self, entry: &GroupEntry, now: Time) -> GroupStats {
        GroupStats {
            id: entry.group.id,
            references: self.use_count(Target::Group(entry.group.id)),
            age: now - entry.added,
            traffic: entry.counter.traffic(),
            buckets: entry.bucket_counters.iter().map(|counter| counter.traffic()).collect(),
        }
    }

    pub fn meter_stats(&self, entry: &MeterEntry, now: Time) -> MeterStats {
        MeterStats {
            id: entry.meter.id,
            rules: self.use_count(Target::Meter(entry.meter.id)),
            age: now - entry.added,
            traffic: entry.counter.traffic(),
            bands: entry.bands.iter().map(|band| band.counter.traffic()).collect(),
        }
    }

    pub fn use_count(&self, target: Target) -> u32 {
        self.uses.get(&target).copied().unwrap_or(0)
    }
}

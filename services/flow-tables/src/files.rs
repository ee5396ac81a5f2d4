//! Keeps each bridge's journal on disk, and from growing without end.

use std::collections::BTreeMap;
use std::time::Duration;

use troupe_store::{Appender, StateFile, Store};
use troupe_views::{Bridge, Topology};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::time::Time;

use crate::bridge::BridgeTables;
use crate::journal;
use crate::state::FlowTables;

/// A file is rewritten once it has this many entries more than twice what it describes, so that
/// rewriting costs each change a constant amount.
const SLACK: usize = 10_000;
/// How long after a failed write the next is tried.
const RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Files {
    store: Store,
    journals: BTreeMap<BridgeId, Journal>,
}

struct Journal {
    file: StateFile,
    /// Without one, the time from which the file is to be rewritten.
    appender: Result<Appender, Time>,
    entries: usize,
}

impl Files {
    pub fn new(store: Store) -> Self {
        Self { store, journals: BTreeMap::new() }
    }

    fn file(store: &Store, bridge: &Bridge) -> StateFile {
        store.file(&bridge.name, "rules", journal::VERSION)
    }

    /// For the bridges that the daemon starts with. One without a sound file stays empty.
    pub fn restore(&self, tables: &mut FlowTables, topology: &Topology, now: Time) {
        for bridge in topology.bridges.values() {
            tables.restore(bridge, &Self::file(&self.store, bridge), now);
        }
    }

    /// From here on, what has been done to the tables survives the process.
    pub fn save(&mut self, tables: &mut FlowTables, now: Time) {
        self.journals
            .extract_if(.., |id, _| !tables.has(*id))
            .for_each(|(_, gone)| gone.file.delete());
        for tables in tables.bridges_mut() {
            let journal = self.journals.entry(tables.bridge.id).or_insert_with(|| Journal {
                file: Self::file(&self.store, &tables.bridge),
                appender: Err(now),
                entries: 0,
            });
            journal.save(tables, now);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.journals.values().filter_map(|journal| journal.appender.as_ref().err()).min().copied()
    }
}

impl Journal {
    fn save(&mut self, tables: &mut BridgeTables, now: Time) {
        let record = std::mem::take(&mut tables.unsaved);
        self.entries += record.entries;
        let pipeline = &tables.pipeline;
        let live = pipeline.rule_count
            + pipeline.groups.len()
            + pipeline.meters.len()
            + pipeline.ports.len();
        let is_spent =
            std::mem::take(&mut tables.needs_snapshot) || self.entries > 2 * live + SLACK;
        match &mut self.appender {
            Err(from) if now < *from => {}
            Ok(_) if !is_spent && record.entries == 0 => {}
            Ok(appender) if !is_spent => {
                if let Err(error) = appender.append(&record.bytes).and_then(|()| appender.flush()) {
                    self.file.report_write_failure(&error);
                    self.appender = Err(now + RETRY);
                }
            }
            _ => {
                let written = self.file.replace(|file| {
                    journal::snapshot(tables, now, |record| file.append(&record.bytes))
                });
                (self.appender, self.entries) = (written.map_err(|_| now + RETRY), live);
            }
        }
    }
}

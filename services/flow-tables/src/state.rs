//! The tables of every bridge, as plain logic.

use std::collections::BTreeMap;
use std::sync::Arc;

use troupe_messages::flow::Dependency;
use troupe_messages::ids::BridgeId;
use troupe_messages::mail::Refusal;
use troupe_messages::openflow::model::{Mod, RemovalReason};
use troupe_messages::openflow::tables::{Pipelines, Presence};
use troupe_messages::time::Time;
use troupe_messages::view::Topology;

use crate::bridge::BridgeTables;
use crate::edit::Edit;
use crate::index::expiry;
use crate::log::Log;

#[derive(Debug)]
pub(crate) struct FlowTables {
    bridges: BTreeMap<BridgeId, BridgeTables>,
    last_serial: u64,
}

impl FlowTables {
    pub fn from_view(view: &Pipelines) -> Self {
        let bridges =
            view.bridges.iter().map(|(&id, pipeline)| (id, BridgeTables::from_view(pipeline)));
        Self { bridges: bridges.collect(), last_serial: view.last_serial }
    }

    pub fn view(&self) -> Pipelines {
        let bridges = self.bridges.iter().map(|(&id, tables)| (id, Arc::clone(&tables.pipeline)));
        Pipelines { bridges: bridges.collect(), last_serial: self.last_serial }
    }

    pub fn has(&self, bridge: BridgeId) -> bool {
        self.bridges.contains_key(&bridge)
    }

    pub fn follow(&mut self, topology: &Topology, now: Time) -> Log {
        let mut log = Log::default();
        let gone = self.bridges.extract_if(.., |id, _| !topology.bridges.contains_key(id));
        log.others.extend(gone.map(|(id, _)| Dependency::Bridge(id)));
        for (&id, bridge) in &topology.bridges {
            let tables = self.bridges.entry(id).or_insert_with(|| {
                log.others.push(Dependency::Bridge(id));
                BridgeTables::default()
            });
            let last_serial = &mut self.last_serial;
            let mut edit = Edit { bridge, tables, last_serial, log: &mut log, now };
            edit.follow_fail_mode();
            for &iface in edit.tables.pipeline.ports.clone().keys() {
                if topology.ifaces.get(&iface).is_none_or(|iface| iface.bridge != id) {
                    edit.change(Dependency::Iface(iface)).ports.remove(&iface);
                }
            }
        }
        log
    }

    /// Makes each change that can be made. `None` if there is no such bridge.
    pub fn apply(
        &mut self,
        topology: &Topology,
        id: BridgeId,
        mods: Vec<Mod>,
        now: Time,
    ) -> Option<(Log, Vec<Refusal>)> {
        let mut log = Log::default();
        let refusals = self.refusals(topology, id, mods, &mut log, now)?.collect();
        Some((log, refusals))
    }

    /// Makes all of the changes or none. `None` if there is no such bridge.
    pub fn commit(
        &mut self,
        topology: &Topology,
        id: BridgeId,
        mods: Vec<Mod>,
        now: Time,
    ) -> Option<Result<Log, Refusal>> {
        let (before, mut log) = (self.bridges.get(&id)?.clone(), Log::default());
        let Some(refusal) = self.refusals(topology, id, mods, &mut log, now)?.next() else {
            return Some(Ok(log));
        };
        self.bridges.insert(id, before);
        Some(Err(refusal))
    }

    /// Makes the changes as the iterator is walked.
    fn refusals<'a>(
        &'a mut self,
        topology: &'a Topology,
        id: BridgeId,
        mods: Vec<Mod>,
        log: &'a mut Log,
        now: Time,
    ) -> Option<impl Iterator<Item = Refusal>> {
        let (bridge, tables) = (topology.bridges.get(&id)?, self.bridges.get_mut(&id)?);
        let mut edit = Edit { bridge, tables, last_serial: &mut self.last_serial, log, now };
        Some(mods.into_iter().enumerate().filter_map(move |(index, request)| {
            edit.apply(request).err().map(|error| Refusal { index, error })
        }))
    }

    pub fn set_presence(&mut self, topology: &Topology, id: BridgeId, presence: Presence) -> Log {
        let mut log = Log::default();
        if let Some((bridge, tables)) = topology.bridges.get(&id).zip(self.bridges.get_mut(&id))
            && tables.pipeline.presence != presence
        {
            let was_bypassed = tables.pipeline.is_bypassed(&bridge.settings.openflow);
            tables.pipeline_mut().presence = presence;
            log.others.push(Dependency::Bridge(id));
            match (was_bypassed, tables.pipeline.is_bypassed(&bridge.settings.openflow)) {
                (true, false) => {
                    tracing::info!(bridge = ?bridge.name, "following the controller's rules")
                }
                (false, true) => tracing::warn!(
                    bridge = ?bridge.name,
                    "no controller: acting as a learning switch, and keeping the rules for its return"
                ),
                _ => {}
            }
        }
        log
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.bridges.values().filter_map(|tables| tables.index.next_deadline()).min()
    }

    /// Whether a rule would expire that traffic not yet counted could save.
    pub fn seems_idle(&self, now: Time) -> bool {
        let due = self.bridges.values().flat_map(|tables| tables.index.due(now));
        due.filter_map(|rule| expiry(rule))
            .any(|(deadline, reason)| deadline <= now && reason == RemovalReason::IdleTimeout)
    }

    pub fn expire(&mut self, now: Time) -> Log {
        let mut log = Log::default();
        for (&id, tables) in &mut self.bridges {
            for rule in Vec::from_iter(tables.index.due(now).cloned()) {
                match expiry(&rule) {
                    Some((deadline, reason)) if deadline <= now => {
                        tables.take(&rule);
                        log.record_removal(id, rule, reason);
                    }
                    _ => tables.index.schedule(&rule),
                }
            }
        }
        log
    }
}

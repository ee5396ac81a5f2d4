//! The tables of every bridge, as plain logic.

use std::collections::BTreeMap;
use std::sync::Arc;

use troupe_mail::{BundledPacket, Refusal};
use troupe_store::StateFile;
use troupe_views::tables::{ControllerPresence, Pipeline, Pipelines, connects_to_controllers};
use troupe_views::{Bridge, Topology};
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{Mods, RemovalReason};
use troupe_vocabulary::time::Time;

use crate::bridge::BridgeTables;
use crate::edit::Edit;
use crate::index::expiry;
use crate::log::Log;
use crate::replay;

type Snapshots = Vec<Arc<Pipeline>>;

#[derive(Debug)]
pub(crate) struct FlowTables {
    bridges: BTreeMap<BridgeId, BridgeTables>,
    last_serial: u64,
}

impl FlowTables {
    pub fn from_view(view: &Pipelines, topology: &Topology) -> Self {
        let bridges = view.bridges.iter().filter_map(|(id, pipeline)| {
            let bridge = Arc::clone(topology.bridges.get(id)?);
            Some((*id, BridgeTables::new(bridge, Arc::clone(pipeline))))
        });
        Self { bridges: bridges.collect(), last_serial: view.last_serial }
    }

    pub fn restore(&mut self, bridge: &Arc<Bridge>, file: &StateFile, now: Time) {
        if let Some(tables) = replay::read(bridge, file, &mut self.last_serial, now) {
            self.bridges.insert(bridge.id, tables);
        }
    }

    pub fn view(&self) -> Pipelines {
        let bridges = self.bridges.iter().map(|(&id, tables)| (id, Arc::clone(&tables.pipeline)));
        Pipelines { bridges: bridges.collect(), last_serial: self.last_serial }
    }

    pub fn has(&self, bridge: BridgeId) -> bool {
        self.bridges.contains_key(&bridge)
    }

    pub fn bridges_mut(&mut self) -> impl Iterator<Item = &mut BridgeTables> {
        self.bridges.values_mut()
    }

    pub fn follow(&mut self, topology: &Topology, now: Time) -> Log {
        let mut log = Log::default();
        let gone = self.bridges.extract_if(.., |id, _| !topology.bridges.contains_key(id));
        log.others.extend(gone.map(|(id, _)| Dependency::Bridge(id)));
        for (&id, bridge) in &topology.bridges {
            let is_new = !self.bridges.contains_key(&id);
            let tables = self.bridges.entry(id).or_insert_with(|| {
                log.others.push(Dependency::Bridge(id));
                BridgeTables::new(Arc::clone(bridge), Arc::default())
            });
            let before = std::mem::replace(&mut tables.bridge, Arc::clone(bridge));
            let mut edit = Edit::new(tables, &mut self.last_serial, &mut log, now);
            edit.follow_fail_mode();
            let [connected, connects] =
                [&before, bridge].map(|it| connects_to_controllers(&it.settings.openflow));
            if connects && (is_new || !connected) {
                edit.tables.first_attempt = Some(now);
                edit.await_first_controller();
            }
            // The journal names ports by their numbers.
            for &id in edit.tables.pipeline.ports.clone().keys() {
                let iface = topology.ifaces.get(&id).filter(|iface| iface.bridge == bridge.id);
                edit.tables.needs_snapshot |=
                    iface.is_none_or(|iface| before.ofports.get(&iface.ofport) != Some(&id));
                if iface.is_none() {
                    edit.change(Dependency::Iface(id)).ports.remove(&id);
                }
            }
        }
        log
    }

    /// Makes each change that can be made. `None` if there is no such bridge.
    pub fn apply(&mut self, id: BridgeId, mods: Mods, now: Time) -> Option<(Log, Vec<Refusal>)> {
        let mut log = Log::default();
        let edit = Edit::new(self.bridges.get_mut(&id)?, &mut self.last_serial, &mut log, now);
        let refusals = refusals(edit, mods).collect();
        Some((log, refusals))
    }

    /// Makes all of the changes or none, and returns the tables as they were at each packet's place.
    /// `None` if there is no such bridge.
    pub fn commit(
        &mut self,
        id: BridgeId,
        mods: Mods,
        packets: &[BundledPacket],
        now: Time,
    ) -> Option<Result<(Log, Snapshots), Refusal>> {
        let (tables, mut log) = (self.bridges.get_mut(&id)?, Log::default());
        let mut draft = tables.clone();
        let edit = Edit::new(&mut draft, &mut self.last_serial, &mut log, now);
        let met = run_bundle(edit, mods, packets);
        if met.is_ok() {
            *tables = draft;
        }
        Some(met.map(|met| (log, met)))
    }

    /// `since` is when a controller that has left was last heard.
    pub fn set_presence(&mut self, id: BridgeId, presence: ControllerPresence, since: Time) -> Log {
        let mut log = Log::default();
        let Some(tables) = self.bridges.get_mut(&id).filter(|it| it.pipeline.presence != presence)
        else {
            return log;
        };
        let mut awaits_controller = tables.pipeline.awaits_controller;
        if presence.has_controller != tables.pipeline.presence.has_controller {
            tables.unsaved.add_controller(presence.has_controller, since);
            (tables.controller_lost, tables.first_attempt) = (Some(since), None);
            awaits_controller =
                (!presence.has_controller).then(|| since + tables.fail_open_delay());
        }
        change_control(tables, &mut log, |pipeline| {
            (pipeline.presence, pipeline.awaits_controller) = (presence, awaits_controller);
        });
        log
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines =
            |it: &BridgeTables| [it.index.next_deadline(), it.pipeline.awaits_controller];
        self.bridges.values().flat_map(deadlines).flatten().min()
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
            if tables.pipeline.awaits_controller.is_some_and(|until| until <= now) {
                change_control(tables, &mut log, |pipeline| pipeline.awaits_controller = None);
            }
            for rule in Vec::from_iter(tables.index.due(now).cloned()) {
                match expiry(&rule) {
                    Some((deadline, reason)) if deadline <= now => {
                        tables.take(&rule);
                        tables.unsaved.add_removal(&rule, now);
                        log.record_removal(id, rule, reason);
                    }
                    _ => tables.index.schedule(&rule),
                }
            }
        }
        log
    }
}

/// Makes the changes as the iterator is walked.
fn refusals(mut edit: Edit<'_>, mods: Mods) -> impl Iterator<Item = Refusal> {
    let outcomes = mods.map(move |request, stored| edit.apply_and_record(request, stored));
    outcomes.enumerate().filter_map(|(index, it)| it.err().map(|error| Refusal { index, error }))
}

fn run_bundle(
    mut edit: Edit<'_>,
    mods: Mods,
    packets: &[BundledPacket],
) -> Result<Snapshots, Refusal> {
    let (count, mut met) = (mods.count(), Vec::new());
    let mut meet = |edit: &Edit<'_>, place: usize| {
        while let Some(packet) = packets.get(met.len()).filter(|packet| packet.place == place) {
            let index = count + met.len();
            edit.check_groups(packet.actions.iter()).map_err(|error| Refusal { index, error })?;
            met.push(Arc::clone(&edit.tables.pipeline));
        }
        Ok(())
    };
    let mut places = 0..;
    let outcomes = mods.map(|request, stored| {
        let index = places.next().unwrap_or_default();
        meet(&edit, index)?;
        edit.apply_and_record(request, stored).map_err(|error| Refusal { index, error })
    });
    outcomes.collect::<Result<(), Refusal>>()?;
    meet(&edit, count)?;
    Ok(met)
}

/// For a change that may set the rules aside, or bring them back into force.
fn change_control(tables: &mut BridgeTables, log: &mut Log, change: impl FnOnce(&mut Pipeline)) {
    let bridge = Arc::clone(&tables.bridge);
    let (name, settings) = (&bridge.name, &bridge.settings.openflow);
    let was_bypassed = tables.pipeline.is_bypassed(settings);
    change(tables.pipeline_mut());
    log.others.push(Dependency::Bridge(bridge.id));
    match (was_bypassed, tables.pipeline.is_bypassed(settings)) {
        (true, false) => tracing::info!("bridge {name:?} follows its controller's rules"),
        (false, true) => tracing::warn!(
            "bridge {name:?} has no controller: it is a learning switch, and keeps its rules for later"
        ),
        _ => {}
    }
}

//! An installer's record of the flows that it has put in the datapath.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use slab::Slab;
use troupe_datapath::{FlowId, FlowSpec};
use troupe_pipeline::Translation;
use troupe_views::Topology;
use troupe_vocabulary::counter::{SharedAccount, Traffic};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Change, Dependency, FlowKey, FlowMask};
use troupe_vocabulary::time::Time;

use super::index::{DependencyIndex, OverlapIndex, Slot};

/// What a translation decided for a flow.
pub struct Verdict {
    pub actions: Arc<[Action]>,
    pub accounts: Box<[SharedAccount]>,
    pub drop: Option<DropReason>,
    /// See [`Topology::mtu_changes`].
    pub mtu_changes: u32,
    dependencies: Box<[Dependency]>,
    of_in_port: u32,
    known_to_tables: Arc<FlowMask>,
}

impl Verdict {
    /// Whether traffic is credited to the same counters under both.
    pub fn counts_like(&self, other: &Self) -> bool {
        let addresses = |verdict: &'_ Self| -> Vec<usize> {
            verdict.accounts.iter().map(|account| Arc::as_ptr(account).addr()).collect()
        };
        self.drop == other.drop && addresses(self) == addresses(other)
    }

    fn is_indexed_like(&self, other: &Self) -> bool {
        self.dependencies == other.dependencies
            && self.of_in_port == other.of_in_port
            && self.known_to_tables == other.known_to_tables
    }
}

pub struct Flow {
    pub id: FlowId,
    pub key: FlowKey,
    pub mask: Arc<FlowMask>,
    pub context: Box<[u8]>,
    /// `None` for a flow that was found in the datapath and is not revalidated yet.
    pub verdict: Option<Verdict>,
    /// The datapath's total at the last reading, all of it credited.
    pub traffic: Traffic,
    pub installed: Time,
    pub last_active: Time,
    pub last_read: Time,
}

impl Flow {
    pub fn new(id: FlowId, key: FlowKey, mask: Arc<FlowMask>, context: Vec<u8>, now: Time) -> Self {
        Self {
            id,
            key,
            mask,
            context: context.into(),
            verdict: None,
            traffic: Traffic::default(),
            installed: now,
            last_active: now,
            last_read: now,
        }
    }

    pub fn spec<'a>(&'a self, verdict: &'a Verdict) -> FlowSpec<'a> {
        let Self { id, key, mask, context, .. } = self;
        FlowSpec { id: *id, key, mask, context, actions: &verdict.actions }
    }

    /// Credits what the flow has carried since the last reading.
    pub fn record(&mut self, total: Traffic, topology: &Topology, now: Time) {
        let added = total.since(self.traffic);
        self.last_read = now;
        if added.packets == 0 {
            return;
        }
        (self.traffic, self.last_active) = (total, now);
        if let Some(verdict) = &self.verdict {
            crate::credit(topology, &self.key, &verdict.accounts, verdict.drop, added, now);
        }
    }

    fn key_in_tables(&self) -> FlowKey {
        FlowKey { of_in_port: self.verdict.as_ref().map_or(0, |v| v.of_in_port), ..self.key }
    }
}

#[derive(Default)]
pub struct Table {
    flows: Slab<Flow>,
    slots: HashMap<FlowId, Slot>,
    dependencies: DependencyIndex,
    overlaps: OverlapIndex,
    /// Flows are many and their masks are few.
    masks: HashSet<Arc<FlowMask>>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.flows.len()
    }

    pub fn slot_of(&self, id: FlowId) -> Option<Slot> {
        self.slots.get(&id).copied()
    }

    pub fn get(&self, slot: Slot) -> Option<&Flow> {
        self.flows.get(slot as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Flow)> {
        self.flows.iter().map(|(slot, flow)| (slot as Slot, flow))
    }

    pub fn record(&mut self, slot: Slot, total: Traffic, topology: &Topology, now: Time) {
        if let Some(flow) = self.flows.get_mut(slot as usize) {
            flow.record(total, topology, now);
        }
    }

    pub fn share_mask(&mut self, mask: &FlowMask) -> Arc<FlowMask> {
        self.masks.get(mask).cloned().unwrap_or_else(|| {
            let shared = Arc::new(*mask);
            self.masks.insert(Arc::clone(&shared));
            shared
        })
    }

    pub fn verdict_of(&mut self, translation: &Translation, mtu_changes: u32) -> Verdict {
        Verdict {
            mtu_changes,
            actions: translation.actions.as_slice().into(),
            accounts: translation.accounts.as_slice().into(),
            drop: translation.drop,
            dependencies: translation.dependencies.as_slice().into(),
            of_in_port: translation.of_in_port,
            known_to_tables: self.share_mask(&translation.known_to_tables),
        }
    }

    pub fn insert(&mut self, flow: Flow) -> Slot {
        let id = flow.id;
        let slot = self.flows.insert(flow) as Slot;
        self.slots.insert(id, slot);
        self.index(slot);
        slot
    }

    pub fn set_verdict(&mut self, slot: Slot, verdict: Verdict) {
        let Some(flow) = self.get(slot) else { return };
        let reindex = !flow.verdict.as_ref().is_some_and(|old| old.is_indexed_like(&verdict));
        if reindex {
            self.unindex(slot);
        }
        self.flows[slot as usize].verdict = Some(verdict);
        if reindex {
            self.index(slot);
        }
    }

    pub fn remove(&mut self, slot: Slot) {
        self.unindex(slot);
        if let Some(flow) = self.flows.try_remove(slot as usize) {
            self.slots.remove(&flow.id);
        }
    }

    /// Frees what removed flows have left behind.
    pub fn tidy(&mut self) {
        if self.flows.is_empty() {
            *self = Self::default();
        }
        self.masks.retain(|mask| Arc::strong_count(mask) > 1);
    }

    pub fn touched_by(&mut self, change: &Change, mut report: impl FnMut(Slot)) {
        match change {
            Change::Of(dependency) => self.dependencies.dependents(*dependency).for_each(report),
            Change::Everything => self.iter().for_each(|(slot, _)| report(slot)),
            Change::RuleAdded { bridge, table, shape } => {
                let (flows, table) = (&self.flows, Dependency::Table(*bridge, *table));
                if self.dependencies.dependents(table).next().is_none() {
                    return;
                }
                let key_of = |slot| flows[slot as usize].key_in_tables();
                self.overlaps.overlapping(shape, key_of, |slot| {
                    let verdict = flows[slot as usize].verdict.as_ref();
                    if verdict.is_some_and(|v| v.dependencies.binary_search(&table).is_ok()) {
                        report(slot);
                    }
                });
            }
        }
    }

    fn index(&mut self, slot: Slot) {
        if let Some(flow @ Flow { verdict: Some(verdict), .. }) = self.flows.get(slot as usize) {
            self.dependencies.insert(slot, &verdict.dependencies);
            self.overlaps.insert(slot, &flow.key_in_tables(), &verdict.known_to_tables);
        }
    }

    fn unindex(&mut self, slot: Slot) {
        if let Some(flow @ Flow { verdict: Some(verdict), .. }) = self.flows.get(slot as usize) {
            self.dependencies.remove(slot, &verdict.dependencies);
            self.overlaps.remove(slot, &flow.key_in_tables(), &verdict.known_to_tables);
        }
    }
}

//! The installer's logic, on a stepped clock and a flow table in memory.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use troupe_config::{BridgeSettings, DaemonSettings};
use troupe_datapath::{FlowId, FlowOp, FlowOutcome, FlowTable, FoundFlow, Result};
use troupe_mail::AdmittedFlow;
use troupe_pipeline::{Input, Mode, Translation};
use troupe_views::tables::{Pipeline, Pipelines};
use troupe_views::{MacEntry, MacWriter, Publisher, Topology, Views};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::flow::{Action, Dependency, Field, FlowKey, FlowMask, RuleShape};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::{MacAddr, MacKey};

use super::index::OverlapIndex;
use super::*;

struct Stored {
    key: FlowKey,
    mask: FlowMask,
    actions: Arc<[Action]>,
    traffic: Traffic,
}

/// Its dumps skip every flow, as a kernel's may skip some.
#[derive(Clone, Default)]
struct Memory {
    flows: Rc<RefCell<HashMap<FlowId, Stored>>>,
    writes: Rc<RefCell<usize>>,
}

impl FlowTable for Memory {
    fn apply(&mut self, ops: &[FlowOp<'_>]) -> Vec<FlowOutcome> {
        let mut flows = self.flows.borrow_mut();
        *self.writes.borrow_mut() +=
            ops.iter().filter(|op| !matches!(op, FlowOp::Read { .. })).count();
        let run = |op: &FlowOp<'_>| match *op {
            FlowOp::Add(spec) | FlowOp::Modify(spec) => {
                let traffic = flows.get(&spec.id).map_or(Traffic::default(), |flow| flow.traffic);
                let actions = spec.actions.clone();
                flows
                    .insert(spec.id, Stored { key: *spec.key, mask: *spec.mask, actions, traffic });
                Some(traffic)
            }
            FlowOp::Delete { id, .. } => flows.remove(&id).map(|flow| flow.traffic),
            FlowOp::Read { id, .. } => flows.get(&id).map(|flow| flow.traffic),
        };
        ops.iter()
            .map(run)
            .map(|total| total.map_or(FlowOutcome::NotFound, FlowOutcome::Done))
            .collect()
    }

    fn dump_step(&mut self, _: &mut dyn FnMut(FlowId, Traffic)) -> Result<bool> {
        Ok(true)
    }

    fn existing(&mut self) -> Result<Vec<FoundFlow>> {
        let found = |(&id, &Stored { key, mask, traffic, .. }): (&FlowId, &Stored)| FoundFlow {
            id,
            key,
            mask,
            context: Vec::new(),
            traffic,
        };
        Ok(self.flows.borrow().iter().map(found).collect())
    }
}

fn mac_key(host: u64) -> MacKey {
    MacKey { bridge: BridgeId(1), vlan: 0, mac: MacAddr::from_u64(host) }
}

struct Rig {
    memory: Memory,
    macs: MacWriter,
    views: Views,
    work: Work,
    now: Time,
}

impl Rig {
    /// A learning switch of three ports, with host 1 on port 1.
    fn new(flow_limit: usize) -> Self {
        let mut settings = BridgeSettings::default();
        // An absent controller makes it a learning switch without any rule.
        settings.openflow.controllers.push("unix:/nowhere".parse().unwrap());
        let daemon = Arc::new(DaemonSettings { flow_limit, ..Default::default() });
        let mut pipelines = Pipelines::default();
        pipelines.bridges.insert(BridgeId(1), Arc::new(Pipeline::default()));
        let (memory, macs) = (Memory::default(), MacWriter::default());
        let views = Views {
            topology: Publisher::new(Topology { daemon, ..troupe_fixtures::topology(3, settings) })
                .view(),
            macs: macs.view().clone(),
            pipelines: Publisher::new(pipelines).view(),
            ..Views::default()
        };
        let work = Work::new(Cache::new(Box::new(memory.clone()), views.clone(), Share::default()));
        let rig = Self { memory, macs, views, work, now: Time(1) };
        rig.place(1, 1);
        rig
    }

    fn place(&self, host: u64, port: u32) {
        let entry = MacEntry {
            port: PortId(port),
            is_static: false,
            announced: None,
            activity: Arc::default(),
        };
        self.macs.insert(mac_key(host), entry);
    }

    fn admit(&self, to: u64) -> AdmittedFlow {
        let (eth_src, eth_dst) = (mac_key(1).mac.0, mac_key(to).mac.0);
        let key = FlowKey { in_port: 1, eth_src, eth_dst, ..FlowKey::default() };
        let (input, mut out) =
            (Input::of_key(&key, self.now, Mode::Forward), Translation::default());
        troupe_pipeline::translate(&self.views.snapshot(), input, &mut out);
        AdmittedFlow { key, mask: out.mask, context: Vec::new(), missed: self.now }
    }

    fn install(&mut self, flows: Vec<AdmittedFlow>) {
        self.work.cache.install(flows, || self.now);
    }

    fn run_for(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(due) = self.work.deadline().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.work.step(self.now);
        }
        self.now = end;
    }

    fn actions_to(&self, host: u64) -> Option<Vec<Action>> {
        let flows = self.memory.flows.borrow();
        flows
            .values()
            .find(|flow| flow.key.eth_dst == mac_key(host).mac.0)
            .map(|flow| flow.actions.to_vec())
    }

    fn carry(&self, packets: u64) {
        self.memory
            .flows
            .borrow_mut()
            .values_mut()
            .for_each(|flow| flow.traffic.packets += packets);
    }

    fn received(&self) -> u64 {
        self.views.topology.load().ifaces[&IfaceId(1)].counters.rx.traffic().packets
    }
}

fn output(iface: u32) -> Option<Vec<Action>> {
    Some(vec![Action::Output(IfaceId(iface))])
}

#[test]
fn a_move_rewrites_only_its_flow_and_then_answers() {
    let mut rig = Rig::new(1000);
    (100..600).for_each(|host| rig.place(host, 2));
    rig.install((100..600).map(|host| rig.admit(host)).collect());
    rig.memory.writes.take();

    rig.place(300, 3);
    let (done, mut answer) = tokio::sync::oneshot::channel();
    rig.work.normal.add(&[Dependency::Mac(mac_key(300)).into()], Some(done));
    assert!(answer.try_recv().is_err());
    rig.run_for(0);
    assert_eq!(answer.try_recv(), Ok(()));
    assert_eq!((rig.actions_to(300), rig.actions_to(301)), (output(3), output(2)));
    assert_eq!(rig.memory.writes.take(), 1);
}

#[test]
fn an_urgent_change_overtakes_a_large_revalidation() {
    let mut rig = Rig::new(1000);
    rig.install((100..1000).map(|host| rig.admit(host)).collect());
    rig.work.normal.add(&[Change::Everything], None);
    rig.work.step(rig.now);
    rig.place(999, 3);
    rig.work.urgent.add(&[Dependency::Mac(mac_key(999)).into()], None);
    rig.work.step(rig.now);
    assert_eq!(rig.actions_to(999), output(3));
    assert!(!rig.work.normal.is_idle());
}

#[test]
fn a_flow_from_an_outdated_view_never_lands() {
    let mut rig = Rig::new(1000);
    rig.place(2, 2);
    let (to_moved, from_moved) = (rig.admit(2), rig.admit(4));
    rig.place(2, 3);
    rig.install(vec![to_moved]);
    rig.place(1, 2);
    rig.install(vec![from_moved]);
    assert_eq!((rig.actions_to(2), rig.actions_to(4)), (output(3), None));
}

#[test]
fn duplicates_and_flows_past_the_limit_are_refused() {
    let mut rig = Rig::new(2);
    rig.install(vec![rig.admit(2)]);
    rig.install(vec![rig.admit(2), rig.admit(4), rig.admit(6)]);
    assert_eq!((rig.memory.writes.take(), rig.actions_to(6)), (2, None));
}

#[test]
fn a_busy_flow_stays_and_is_credited_once_and_an_idle_one_expires() {
    let mut rig = Rig::new(1000);
    rig.install(vec![rig.admit(2)]);
    for _ in 0..5 {
        rig.carry(10);
        rig.run_for(9);
    }
    assert_eq!((rig.received(), rig.work.cache.total_flows()), (50, 1));
    rig.run_for(2);
    assert_eq!((rig.actions_to(2), rig.work.deadline()), (None, None));
}

#[test]
fn a_successor_adopts_flows_in_place_and_counts_on_from_there() {
    let mut rig = Rig::new(1000);
    rig.install(vec![rig.admit(2)]);
    rig.carry(7);
    rig.run_for(1);
    rig.place(2, 3);
    rig.work =
        Work::new(Cache::new(Box::new(rig.memory.clone()), rig.views.clone(), Share::default()));
    rig.work.cache.adopt(|_| true, rig.now);
    rig.work.urgent.add(&[Change::Everything], None);
    rig.run_for(0);
    rig.carry(1);
    rig.run_for(1);
    assert_eq!((rig.actions_to(2), rig.received()), (output(3), 8));
}

#[test]
fn the_overlap_index_agrees_with_a_scan_as_flows_come_and_go() {
    let fields = [Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst];
    let shape = |n: u32| {
        let mut shape = RuleShape { key: FlowKey::default(), mask: FlowMask::default() };
        let bits = n.wrapping_mul(0x9e37_79b9) >> 8;
        for (index, field) in fields.into_iter().enumerate() {
            field.set(&mut shape.key, (bits >> (4 * index) & 3).into());
            field.set(&mut shape.mask, (bits >> (4 * index + 2) & 3).into());
        }
        shape
    };
    let mut index = OverlapIndex::default();
    for step in 0..300 {
        index.insert(step, &shape(step).key, &shape(step).mask);
        if let Some(old) = step.checked_sub(100) {
            index.remove(old, &shape(old).key, &shape(old).mask);
        }
        let (rule, mut found) = (shape(1000 + step % 12), Vec::new());
        index.overlapping(&rule, |slot| shape(slot).key, |slot| found.push(slot));
        found.sort_unstable();
        let overlaps = |&slot: &u32| {
            shape(slot).key.agrees_with(&rule.key, &FlowMask(rule.mask.masked(&shape(slot).mask)))
        };
        assert_eq!(found, Vec::from_iter((step.saturating_sub(99)..=step).filter(overlaps)));
    }
}

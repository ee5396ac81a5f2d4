//! A bridge of four ports whose rules a test writes directly, and a datapath in miniature.

use std::sync::Arc;

use troupe_classifier::Classifier;
use troupe_config::{BridgeSettings, PortType, VlanConfig};
use troupe_pipeline::{Input, Mode, Translation, translate};
use troupe_views::tables::{GroupEntry, Pipeline, Pipelines, Table};
use troupe_views::{Bridge, Iface, IfaceState, Link, MacView, MacWriter, Port, Snapshot, Topology};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::{Action, FlowKey, Offload};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::openflow::*;
use troupe_vocabulary::rule::Rule;
use troupe_vocabulary::time::Time;

pub const BRIDGE: BridgeId = BridgeId(1);

/// Each frame that left, with its port.
pub type Sent = Vec<(u32, Vec<u8>)>;

#[derive(Clone)]
pub struct Switch {
    pub pipeline: Pipeline,
    topology: Topology,
    macs: MacView,
    last_serial: u64,
}

impl Switch {
    pub fn new() -> Self {
        let mut topology = Topology::default();
        let bridge = Bridge {
            id: BRIDGE,
            name: "br0".into(),
            settings: Arc::new(BridgeSettings::default()),
            mac: MacAddr::ZERO,
            datapath_id: 1,
            ports: (1..=4).map(PortId).collect(),
            ofports: (1..=4).map(|number| (number, IfaceId(number))).collect(),
            ..Bridge::default()
        };
        topology.bridges.insert(BRIDGE, Arc::new(bridge));
        let macs = MacWriter::default().view().clone();
        let mut switch = Self { pipeline: Pipeline::default(), topology, macs, last_serial: 0 };
        (1..=4).for_each(|number| switch.plug(number, true));
        switch
    }

    pub fn plug(&mut self, ofport: u32, carrier: bool) {
        let (id, port, name) = (IfaceId(ofport), PortId(ofport), format!("p{ofport}"));
        let vlan = VlanConfig::default();
        let entry = Port {
            id: port,
            bridge: BRIDGE,
            name: name.clone(),
            vlan,
            members: vec![id],
            ..Port::default()
        };
        self.topology.ports.insert(port, Arc::new(entry));
        let state = IfaceState::Attached(Link { admin_up: true, carrier, ..Link::default() });
        let (kind, counters) = (PortType::System, Arc::default());
        let iface = Iface {
            id,
            bridge: BRIDGE,
            port,
            name,
            kind,
            ofport,
            state,
            is_disabled: false,
            counters,
        };
        self.topology.ifaces.insert(id, Arc::new(iface));
    }

    /// Returns the rule, and the one that it replaced.
    pub fn add(
        &mut self,
        table: u8,
        priority: u16,
        wanted: &Match,
        instructions: Instructions,
    ) -> (Arc<Rule>, Option<Arc<Rule>>) {
        let tables = &mut self.pipeline.tables;
        tables.resize(
            tables.len().max(usize::from(table) + 1),
            Arc::new(Table(Box::<Classifier>::default())),
        );
        let rules = &mut Arc::make_mut(&mut tables[usize::from(table)]).0;
        let filter = FlowFilter { table: Some(table), ..FlowFilter::default() };
        let request = FlowMod { filter, priority, instructions, ..FlowMod::default() };
        self.last_serial += 1;
        let rule = Arc::new(Rule::new(self.last_serial, rules.pattern(wanted), request, Time(0)));
        (Arc::clone(&rule), rules.insert(rule))
    }

    /// Gives a table its catch-all rule.
    pub fn set(&mut self, table: u8, actions: &[OfAction]) {
        self.add(table, 1, &Match::default(), Instructions::applying(actions));
    }

    pub fn add_group(&mut self, id: u32, kind: GroupKind, buckets: Vec<Bucket>) {
        self.pipeline
            .groups
            .insert(id, Arc::new(GroupEntry::new(Group { id, kind, buckets }, None, Time(0))));
    }

    pub fn views(&self) -> Snapshot {
        let mut pipelines = Pipelines::default();
        pipelines.bridges.insert(BRIDGE, Arc::new(self.pipeline.clone()));
        let (topology, macs) = (Arc::new(self.topology.clone()), self.macs.clone());
        Snapshot { topology, macs, pipelines: Arc::new(pipelines), ..Snapshot::default() }
    }

    pub fn translate(&self, key: &FlowKey, frame: Option<&[u8]>, mode: Mode) -> Translation {
        let mut out = Translation::default();
        translate(&self.views(), Input { frame, ..Input::of_key(key, Time(1), mode) }, &mut out);
        out
    }

    /// For a frame that arrives on port 1.
    pub fn decide(&self, frame: &[u8]) -> Translation {
        self.translate(&key_of(frame), Some(frame), Mode::Forward)
    }

    pub fn forward(&self, frame: &[u8]) -> Sent {
        let mut sent = Sent::new();
        self.execute(&self.decide(frame).actions, frame.to_vec(), &mut sent);
        sent
    }

    pub fn ports_for(&self, frame: &[u8]) -> Vec<u32> {
        self.forward(frame).into_iter().map(|(port, _)| port).collect()
    }

    fn execute(&self, actions: &[Action], mut frame: Vec<u8>, sent: &mut Sent) {
        for action in actions {
            match action {
                Action::Output(iface) => sent.push((iface.0, frame.clone())),
                Action::Clone(actions) => self.execute(actions, frame.clone(), sent),
                Action::Recirculate(id) => {
                    let again =
                        self.translate(&hashed_key_of(&frame, *id), Some(&frame), Mode::Forward);
                    self.execute(&again.actions, frame.clone(), sent);
                }
                _ if troupe_packet::apply(action, &mut frame, &mut Offload::default()).is_err() => {
                    return;
                }
                _ => {}
            }
        }
    }
}

pub fn key_of(frame: &[u8]) -> FlowKey {
    let mut key = FlowKey { in_port: 1, ..FlowKey::default() };
    troupe_packet::extract(frame, &mut key);
    key
}

pub fn hashed_key_of(frame: &[u8], recirc_id: u32) -> FlowKey {
    let key = key_of(frame);
    FlowKey { recirc_id, dp_hash: troupe_packet::flow_hash(&key, 0), ..key }
}

pub fn bucket(actions: &[OfAction]) -> Bucket {
    Bucket { weight: 1, actions: actions.into(), ..Bucket::default() }
}

/// An IPv4 frame with room for a TCP header. The checksums are not right.
pub fn ip_frame(protocol: u8, host: u8, ttl: u8, ports: (u16, u16)) -> Vec<u8> {
    let ethernet = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0];
    let ip = [0x45, 18 << 2, 0, 40, 0, 0, 0, 0, ttl, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, host];
    [&ethernet[..], &ip, &ports.0.to_be_bytes(), &ports.1.to_be_bytes(), &[0x50; 16]].concat()
}

pub fn edited(mut frame: Vec<u8>, actions: &[Action]) -> Vec<u8> {
    for action in actions {
        troupe_packet::apply(action, &mut frame, &mut Offload::default()).unwrap();
    }
    frame
}

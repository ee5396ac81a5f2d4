//! One bridge's part in a spanning tree.

mod changes;
mod selection;
mod transitions;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use troupe_config::MAX_SPANNING_TREE_PORTS;
use troupe_views::{PriorityVector, SpanningTree, TreeBridgeId, TreeTimes};
use troupe_vocabulary::ids::PortId;

use crate::bpdu::Bpdu;
use crate::port::{Port, PortSpec};

/// For each port. A neighbour sends at most 10, and each BPDU costs a pass over all ports.
pub const MAX_BPDUS_PER_TICK: u16 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BridgeSpec {
    pub rapid: bool,
    pub id: TreeBridgeId,
    pub times: TreeTimes,
    pub transmit_hold_count: u8,
}

#[derive(Clone, Debug, Default)]
pub struct Tree {
    bridge: BridgeSpec,
    ports: BTreeMap<PortId, Port>,
    root: Root,
    topology_changes: u64,
    wants_flush: bool,
}

/// The best way to the root that the bridge knows.
#[derive(Clone, Copy, Debug, Default)]
struct Root {
    id: TreeBridgeId,
    cost: u32,
    port: Option<PortId>,
    /// The root's, except that each bridge has its own hello time.
    times: TreeTimes,
}

impl Root {
    fn offer(&self, bridge: TreeBridgeId, port: &Port) -> PriorityVector {
        PriorityVector { root: self.id, cost: self.cost, bridge, port: port.id() }
    }
}

impl Tree {
    /// A new tree, and one that changes protocol, starts with every port discarding.
    pub fn configure(&mut self, bridge: BridgeSpec, ports: &BTreeMap<PortId, PortSpec>) {
        let old = std::mem::replace(&mut self.bridge, bridge);
        if old.rapid != bridge.rapid || old == BridgeSpec::default() {
            self.ports.clear();
            self.wants_flush = true;
        }
        self.ports.retain(|id, _| ports.contains_key(id));
        let mut taken: BTreeSet<_> = self.ports.values().map(|port| port.number).collect();
        let mut spare = (1..=MAX_SPANNING_TREE_PORTS).rev();
        for (&id, &spec) in ports {
            let port = self.ports.entry(id).or_insert_with(|| {
                let fits = |number: &u16| (1..=MAX_SPANNING_TREE_PORTS).contains(number);
                let wanted = u16::try_from(spec.ofport).ok().filter(fits);
                let number = wanted.into_iter().chain(&mut spare).find(|&it| taken.insert(it));
                Port::new(number.unwrap_or(0), bridge.rapid)
            });
            if spec.is_up && !port.spec.is_up {
                // Without an answer, RSTP waits for any older offer on the link to have aged.
                let times = if self.root.port.is_some() { self.root.times } else { bridge.times };
                let wait = if bridge.rapid { times.max_age } else { times.forward_delay };
                port.timers.forward_delay = wait.into();
            }
            port.configure(spec);
        }
        self.select_roles();
        self.settle();
    }

    pub fn receive(&mut self, port: PortId, frame: &[u8]) {
        let Some(port) = self.ports.get_mut(&port).filter(|port| port.spec.is_up) else { return };
        let Some(bpdu) = Bpdu::decode(frame) else { return port.bpdus.malformed += 1 };
        if port.heard >= MAX_BPDUS_PER_TICK {
            return port.bpdus.excess += 1;
        }
        port.heard += 1;
        port.bpdus.received += 1;
        port.receive(bpdu);
        self.settle();
    }

    /// A second has passed.
    pub fn tick(&mut self) {
        self.ports.values_mut().for_each(Port::tick);
        self.settle();
    }

    fn settle(&mut self) {
        if self.ports.values().any(|port| port.reselect) {
            self.select_roles();
        }
        // A port may forward and discard again within this loop. Only the outcome is a change.
        while self.step_roles() {}
        while self.step_changes() {}
    }

    /// The BPDUs that are due. They vouch for the ports' states, so those must be in effect.
    pub fn transmit(&mut self) -> Vec<(PortId, Bpdu)> {
        let Self { bridge, root, ports, .. } = self;
        let due = ports.iter_mut().filter_map(|(&id, port)| {
            let vector = root.offer(bridge.id, port);
            Some((id, port.transmit(vector, root.times, bridge.transmit_hold_count)?))
        });
        due.collect()
    }

    /// Whether learned addresses have become doubtful since the last call.
    pub fn take_flush(&mut self) -> bool {
        take(&mut self.wants_flush)
    }

    pub fn view(&self, flushes: u64) -> SpanningTree {
        SpanningTree {
            rapid: self.bridge.rapid,
            id: self.bridge.id,
            own_times: self.bridge.times,
            root: self.root.id,
            root_path_cost: self.root.cost,
            root_port: self.root.port,
            root_times: self.root.times,
            topology_changes: self.topology_changes,
            flushes,
            ports: self.ports.iter().map(|(&id, port)| (id, port.view())).collect(),
        }
    }
}

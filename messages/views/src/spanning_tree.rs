//! The spanning trees, as their actor publishes them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use imbl::OrdMap;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::link::PortState;

use super::{Bridge, Port, Snapshot, Topology};

pub const BPDU_ADDRESS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0]);

#[derive(Clone, Debug, Default)]
pub struct SpanningTrees {
    pub bridges: OrdMap<BridgeId, Arc<SpanningTree>>,
}

#[derive(Clone, Debug)]
pub struct SpanningTree {
    pub rapid: bool,
    pub id: TreeBridgeId,
    pub own_times: TreeTimes,
    pub root: TreeBridgeId,
    pub root_path_cost: u32,
    /// `None` on the root bridge.
    pub root_port: Option<PortId>,
    pub root_times: TreeTimes,
    pub topology_changes: u64,
    pub flushes: u64,
    pub ports: BTreeMap<PortId, TreePort>,
}

#[derive(Clone, Copy, Debug)]
pub struct TreePort {
    /// Four bits of priority, then the port's number.
    pub id: u16,
    pub role: PortRole,
    pub state: PortState,
    pub path_cost: u32,
    pub is_edge: bool,
    /// False towards a neighbour that speaks only STP.
    pub rapid: bool,
    /// What the designated port of this port's link offers.
    pub designated: PriorityVector,
    pub bpdus: BpduCounters,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BpduCounters {
    pub sent: u64,
    pub received: u64,
    pub malformed: u64,
    /// Ignored because they came faster than any bridge sends them.
    pub excess: u64,
}

/// The lower one is the better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TreeBridgeId {
    pub priority: u16,
    pub address: MacAddr,
}

impl fmt::Display for TreeBridgeId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04x}.{:012x}", self.priority, self.address.to_u64())
    }
}

/// A way to the root, as a port offers it. The lower one is the better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PriorityVector {
    pub root: TreeBridgeId,
    pub cost: u32,
    pub bridge: TreeBridgeId,
    pub port: u16,
}

/// All of these are in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TreeTimes {
    pub message_age: u8,
    pub max_age: u8,
    pub hello_time: u8,
    pub forward_delay: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PortRole {
    #[default]
    Disabled,
    Root,
    Designated,
    Alternate,
    Backup,
}

impl PortRole {
    pub const ALL: [Self; 5] =
        [Self::Disabled, Self::Root, Self::Designated, Self::Alternate, Self::Backup];

    pub fn name(self) -> &'static str {
        match self {
            Self::Disabled => "disabled",
            Self::Root => "root",
            Self::Designated => "designated",
            Self::Alternate => "alternate",
            Self::Backup => "backup",
        }
    }

    /// Whether a port in this role forwards, or is on its way to.
    pub fn is_in_tree(self) -> bool {
        matches!(self, Self::Root | Self::Designated)
    }
}

impl Topology {
    pub fn takes_part_in_tree(&self, bridge: &Bridge, port: &Port) -> bool {
        let first = || port.members.first().and_then(|id| self.ifaces.get(id));
        let settings = &port.features.spanning_tree;
        bridge.settings.features.spanning_tree.is_some()
            && first().is_some_and(|iface| settings.takes_part(&iface.kind, port.bond.as_deref()))
            && !bridge.is_mirror_output(port.id)
    }
}

impl Snapshot {
    /// `None` for a port that takes no part in a tree. One that does discards until the actor
    /// has published something else.
    pub fn tree_state(&self, port: PortId) -> Option<PortState> {
        let port = self.topology.ports.get(&port)?;
        let bridge = self.topology.bridges.get(&port.bridge)?;
        self.topology.takes_part_in_tree(bridge, port).then(|| {
            let tree = self.spanning_trees.bridges.get(&bridge.id);
            tree.and_then(|tree| tree.ports.get(&port.id)).map(|it| it.state).unwrap_or_default()
        })
    }
}

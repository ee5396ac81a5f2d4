//! What a new view of a tree means to the cached flows, and to the log.

use tracing::info;
use troupe_views::{SpanningTree, Topology};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::link::PortState;

fn state(tree: Option<&SpanningTree>, port: &PortId) -> PortState {
    tree.and_then(|tree| tree.ports.get(port)).map(|port| port.state).unwrap_or_default()
}

/// A port may open only once no cached flow uses a port that closed to make way for it. So if any
/// port closes, this takes the openings out of `new` and returns true.
pub fn defer_openings(old: Option<&SpanningTree>, new: &mut SpanningTree) -> bool {
    let closes = (new.ports.iter())
        .any(|(id, port)| port.state != PortState::Forwarding && port.state < state(old, id));
    if closes {
        new.ports.iter_mut().for_each(|(id, port)| port.state = port.state.min(state(old, id)));
    }
    closes
}

/// A port that has left the tree is no change of ours: translation reads that from the topology.
pub fn changes(
    topology: &Topology,
    bridge: BridgeId,
    old: Option<&SpanningTree>,
    new: &SpanningTree,
) -> Vec<Change> {
    let mut changes = Vec::new();
    for (&id, _) in new.ports.iter().filter(|(id, port)| port.state != state(old, id)) {
        let members = topology.ports.get(&id).into_iter().flat_map(|port| &port.members);
        changes.extend(members.map(|&member| Dependency::Link(member)));
        changes.push(Dependency::Port(id));
    }
    if !changes.is_empty() {
        changes.push(Dependency::PortSet(bridge));
    }
    changes.into_iter().map(Change::Of).collect()
}

pub fn log(topology: &Topology, bridge: BridgeId, old: Option<&SpanningTree>, new: &SpanningTree) {
    let Some(bridge) = topology.bridges.get(&bridge).map(|it| &it.name) else { return };
    if old.is_none_or(|old| old.root != new.root) {
        let whose = if new.root == new.id { ", this bridge" } else { "" };
        info!("bridge {bridge:?}: the spanning tree's root is {}{whose}", new.root);
    }
    for (id, port) in &new.ports {
        let before = old.and_then(|old| old.ports.get(id)).map(|it| (it.role, it.state));
        if before.unwrap_or_default() != (port.role, port.state)
            && let Some(name) = topology.ports.get(id).map(|it| &it.name)
        {
            let (role, state) = (port.role.name(), port.state.name());
            info!("bridge {bridge:?}: port {name:?} is {role} and {state}");
        }
    }
}

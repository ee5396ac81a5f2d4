//! Changes of an interface's state, and what the log says of them.

use std::sync::Arc;

use troupe_config::PortType;
use troupe_views::{Iface, IfaceState, Link, Topology};

use crate::links::Links;

/// A patch port is up while it has a peer, and a tunnel while its endpoint is.
pub fn virtual_state(topology: &Topology, iface: &Iface) -> Option<IfaceState> {
    let carrier = match &iface.kind {
        PortType::Patch { .. } => topology.patch_peers.contains_key(&iface.id),
        PortType::Tunnel(tunnel) => {
            topology.ifaces.get(topology.endpoints.get(&tunnel.endpoint)?)?.is_up()
        }
        _ => return None,
    };
    Some(IfaceState::Attached(Link { carrier, ..*iface.link()? }))
}

pub fn set_state(topology: &mut Topology, iface: &Iface, state: IfaceState, links: &Links) {
    if state != iface.state {
        report(iface, &state, links);
        let mtus = [&iface.state, &state].map(|state| match state {
            IfaceState::Attached(link) => Some(link.mtu),
            _ => None,
        });
        if matches!(mtus, [Some(old), Some(new)] if old != new) {
            topology.mtu_changes = topology.mtu_changes.wrapping_add(1);
        }
        topology.ifaces.insert(iface.id, Arc::new(Iface { state, ..iface.clone() }));
    }
}

fn report(iface: &Iface, state: &IfaceState, links: &Links) {
    let name = &iface.name;
    if let PortType::Patch { peer } = &iface.kind
        && matches!(state, IfaceState::Attached(link) if !link.carrier)
    {
        return tracing::warn!(
            "port {name:?} is down: there is no patch port {peer:?} whose peer it is"
        );
    }
    match (iface.link(), state) {
        (_, IfaceState::Failed(reason)) => {
            tracing::error!("port {name:?} is not attached: {reason}")
        }
        (old, IfaceState::Missing) => match old.and_then(|old| links.name_of(old.ifindex)) {
            Some(new_name) => tracing::warn!(
                "port {name:?} is missing: its device was renamed to {new_name:?}; waiting for it"
            ),
            None => tracing::warn!("port {name:?} is missing: its device is gone; waiting for it"),
        },
        (None, IfaceState::Attached(link)) if iface.kind.is_created_by_troupe() || link.is_up() => {
            tracing::info!("port {name:?} is attached");
        }
        (None, IfaceState::Attached(_)) => {
            tracing::info!("port {name:?} is attached, but its link is down")
        }
        (Some(old), IfaceState::Attached(new)) if old.ifindex != 0 && new.ifindex == 0 => {
            tracing::info!("port {name:?} has moved to another network namespace");
        }
        (Some(old), IfaceState::Attached(new)) if old.ifindex != new.ifindex => {
            tracing::info!("port {name:?} is attached to a new device");
        }
        (Some(old), IfaceState::Attached(new)) if old.is_up() != new.is_up() => {
            tracing::info!("port {name:?} is {}", if new.is_up() { "up" } else { "down" });
        }
        (Some(_), IfaceState::Attached(_)) => {}
    }
}

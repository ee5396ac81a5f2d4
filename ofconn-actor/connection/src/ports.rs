//! A bridge's interfaces as OpenFlow ports. One that has no device is not a port.

use std::sync::Arc;
use std::time::Duration;

use troupe_messages::ids::BridgeId;
use troupe_messages::view::{Iface, Snapshot};
use troupe_ofwire::{PortDescription, PortStats};

/// In the order of their numbers.
pub fn all(views: &Snapshot, bridge: BridgeId) -> impl Iterator<Item = &Arc<Iface>> {
    let bridge = views.topology.bridges.get(&bridge).into_iter();
    bridge.flat_map(|bridge| views.topology.ifaces_of(bridge)).filter(|iface| iface.is_attached())
}

pub fn numbered(views: &Snapshot, bridge: BridgeId, number: u32) -> Option<&Arc<Iface>> {
    let id = views.topology.bridges.get(&bridge)?.ofports.get(&number)?;
    views.topology.ifaces.get(id).filter(|iface| iface.is_attached())
}

pub fn describe(views: &Snapshot, iface: &Iface) -> PortDescription {
    let pipeline = views.pipelines.bridges.get(&iface.bridge);
    PortDescription {
        number: iface.ofport,
        address: iface.link().map(|link| link.mac.0).unwrap_or_default(),
        name: iface.name.clone(),
        config: pipeline.map(|pipeline| pipeline.port_config(iface.id)).unwrap_or_default(),
        has_link: iface.is_up(),
        speed: iface.speed(),
        tree_state: views.tree_state(iface.port),
    }
}

pub fn stats(iface: &Iface, age: Duration) -> PortStats {
    let counters = &iface.counters;
    PortStats {
        number: iface.ofport,
        age,
        received: counters.rx.traffic(),
        sent: counters.tx.traffic(),
        losses: counters.losses(),
    }
}

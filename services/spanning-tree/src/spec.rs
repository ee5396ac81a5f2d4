//! What the topology and the bonds say about a bridge's tree.

use std::collections::BTreeMap;
use std::time::Duration;

use troupe_views::{Admits, Bonds, Bridge, Iface, Port, Topology, TreeBridgeId, TreeTimes};
use troupe_vocabulary::ids::PortId;

use crate::port::PortSpec;
use crate::tree::BridgeSpec;

/// `None` if the bridge runs no tree.
pub fn of_bridge(bridge: &Bridge) -> Option<BridgeSpec> {
    let settings = bridge.settings.features.spanning_tree.as_ref()?;
    let seconds = |time: Duration| u8::try_from(time.as_secs()).unwrap_or(u8::MAX);
    let address = settings.system_id.unwrap_or(bridge.mac);
    Some(BridgeSpec {
        rapid: settings.rapid,
        id: TreeBridgeId { priority: settings.priority, address },
        times: TreeTimes {
            message_age: 0,
            max_age: seconds(settings.max_age),
            hello_time: seconds(settings.hello_time),
            forward_delay: seconds(settings.forward_delay),
        },
        transmit_hold_count: settings.transmit_hold_count,
    })
}

pub fn of_ports(topology: &Topology, bonds: &Bonds, bridge: &Bridge) -> BTreeMap<PortId, PortSpec> {
    let ports = topology.ports_of(bridge).filter(|port| topology.takes_part_in_tree(bridge, port));
    let specs = ports.filter_map(|port| {
        let ofport = topology.ifaces.get(port.members.first()?)?.ofport;
        let speaker = speaker(topology, bonds, port);
        let megabits = speaker.and_then(Iface::speed).map(|speed| speed.megabits);
        let settings = port.features.spanning_tree;
        Some((port.id, PortSpec { ofport, is_up: speaker.is_some(), megabits, settings }))
    });
    specs.collect()
}

/// The interface that sends a port's BPDUs. `None` while the port is down.
pub fn speaker<'a>(topology: &'a Topology, bonds: &Bonds, port: &Port) -> Option<&'a Iface> {
    let speaker =
        if port.is_bonded() { bonds.get(&port.id)?.active? } else { *port.members.first()? };
    topology.ifaces.get(&speaker).map(AsRef::as_ref).filter(|it| port.is_bonded() || it.is_up())
}

/// A bond's spare members are ports of their own to the neighbour, and get BPDUs of their own.
pub fn listens(bonds: &Bonds, iface: &Iface) -> bool {
    bonds.get(&iface.port).filter(|bond| bond.members.len() > 1).is_none_or(|bond| {
        bond.member(iface.id).is_some_and(|member| member.admits == Admits::Everything)
    })
}

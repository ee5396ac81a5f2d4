//! A bridge's interfaces as OpenFlow ports. One that has no device is not a port.

use std::sync::Arc;
use std::time::Duration;

use troupe_ofwire::{PortDescription, PortStats};
use troupe_views::{Iface, Snapshot, Views};
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{Mod, OfError, PortConfig};

/// Yields the ports in the order of their numbers.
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
    let mut config = pipeline.map(|pipeline| pipeline.port_config(iface.id)).unwrap_or_default();
    config.set(PortConfig::PORT_DOWN, !iface.is_admin_up());
    PortDescription {
        number: iface.ofport,
        address: iface.link().map(|link| link.mac.0).unwrap_or_default(),
        name: iface.name.clone(),
        config,
        has_link: iface.link().is_some_and(|link| link.is_up()),
        is_live: views.is_live(iface),
        speed: iface.speed(),
        tree_state: views.tree_state(iface.port),
    }
}

/// Checks a port-mod against its port. If it sets a device up or down, returns that wish and takes
/// it out of the mod: the device's own state is the setting, as in Open vSwitch.
pub fn take_admin_state(
    views: &Views,
    bridge: BridgeId,
    change: &mut Mod,
) -> Result<Option<(IfaceId, bool)>, OfError> {
    let Mod::Port(change) = change else { return Ok(None) };
    let views = views.snapshot();
    let iface = numbered(&views, bridge, change.port).ok_or(OfError::PortModBadPort)?;
    let link = iface.link().filter(|link| link.mac.0 == change.address);
    let link = link.ok_or(OfError::BadHardwareAddress)?;
    if link.ifindex == 0 || !change.mask.contains(PortConfig::PORT_DOWN) {
        return Ok(None);
    }
    let is_up = !change.config.contains(PortConfig::PORT_DOWN);
    change.config.remove(PortConfig::PORT_DOWN);
    Ok(Some((iface.id, is_up)))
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

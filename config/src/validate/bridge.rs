//! A bridge's own settings, and its static addresses.

use std::collections::HashSet;
use std::time::Duration;

use super::names::Role;
use super::taken::Taken;
use super::{bond, openflow, port};
use crate::checks::{at_most, duration, each, socket_path, unicast, within};
use crate::error::{Result, ensure};
use crate::vlan::MAX_VLAN;
use crate::{BridgeConfig, Config, Error};

const MAX_MAC_TABLE_SIZE: usize = 1_000_000;

pub(super) fn check<'a>(
    bridge: &'a BridgeConfig,
    config: &Config,
    taken: &mut Taken<'a>,
) -> Result {
    let BridgeConfig { name, settings, ports, bonds } = bridge;
    taken
        .names
        .claim(name, Role::Bridge)
        .and_then(|()| socket_path(&config.daemon.run_dir.join(format!("{name}.mgmt"))))
        .map_err(|error| error.under("name"))?;
    if let Some(id) = settings.datapath_id {
        ensure!(id != 0, "datapath_id", "must not be zero");
        if let Some(other) = taken.datapath_ids.insert(id, name) {
            return Err(Error::new(format!("bridge {other:?} has the same")).under("datapath_id"));
        }
    }
    unicast("hwaddr", settings.hwaddr)?;
    let has_two = settings.inherit_hwaddr && settings.hwaddr.is_some();
    ensure!(!has_two, "inherit_hwaddr", "a bridge has either this or hwaddr");
    duration("mac_aging", settings.mac_aging, Duration::from_secs(1))?;
    within("mac_table_size", settings.mac_table_size, 1..=MAX_MAC_TABLE_SIZE)?;
    openflow::check(&settings.openflow, config, taken)?;

    let mut siblings = port::Siblings::default();
    each("port", ports, |it| Some(&it.name), |it| port::check(it, name, &mut siblings, taken))?;
    each("bond", bonds, |it| Some(&it.name), |it| bond::check(it, bridge, &mut siblings, taken))?;
    super::features::check(bridge)?;
    static_macs(bridge)
}

fn static_macs(bridge: &BridgeConfig) -> Result {
    let settings = &bridge.settings;
    at_most("static_mac", settings.static_macs.len(), settings.mac_table_size)?;
    let vlans = bridge.vlans_by_port();
    let mut seen = HashSet::new();
    let check = |entry: &crate::StaticMac| {
        let (mac, vlan, port) = (entry.mac, entry.vlan, entry.port.as_str());
        unicast("mac", Some(mac))?;
        within("vlan", vlan, 0..=MAX_VLAN)?;
        let carried = vlans.get(port).map(|vlans| vlans.carries(vlan));
        let exists = carried.is_some() || port == bridge.name;
        ensure!(exists, "port", "this bridge has no port or bond named {port:?}");
        ensure!(carried != Some(false), "vlan", "port {port:?} does not carry VLAN {vlan}");
        let is_flooded = settings.flood_vlans.contains(vlan);
        ensure!(!is_flooded, "vlan", "VLAN {vlan} is in flood_vlans, so it has no addresses");
        ensure!(seen.insert((mac, vlan)), "mac", "{mac} is listed twice for VLAN {vlan}");
        Ok(())
    };
    each("static_mac", &settings.static_macs, |_| None, check)
}

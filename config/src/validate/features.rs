//! How a bridge's spanning tree, snooping, mirrors and flow export fit the rest of it.

use std::collections::HashSet;
use std::time::Duration;

use crate::bridge::obstacle_to_tree;
use crate::checks::{at_most, duration, each, within};
use crate::error::{Result, ensure};
use crate::features::*;
use crate::vlan::MAX_VLAN;
use crate::{BridgeConfig, PortType};

const MAX_MULTICAST_GROUPS: usize = 1_000_000;

pub(super) fn check(bridge: &BridgeConfig) -> Result {
    spanning_tree(bridge)?;
    snooping(bridge)?;
    mirror(bridge)?;
    export(bridge)
}

fn spanning_tree(bridge: &BridgeConfig) -> Result {
    let features = &bridge.settings.features;
    if let Some(settings) = &features.spanning_tree {
        settings.check()?;
        let own_port = usize::from(bridge.ports.iter().all(|port| port.name != bridge.name));
        let count = bridge.ports.len() + bridge.bonds.len() + own_port;
        at_most("port", count, MAX_SPANNING_TREE_PORTS.into())?;
    }
    let check = |name: &str, port: &SpanningTreePort, kind: &PortType, bond| {
        let Some(key) = port.first_set_key() else { return Ok(()) };
        ensure!(features.spanning_tree.is_some(), key, "{NEEDS_PROTOCOL}");
        let is_output = features.mirrors.iter().any(|it| it.output_port.as_deref() == Some(name));
        let what = obstacle_to_tree(kind, bond).or(is_output.then_some("a mirror's output port"));
        ensure!(what.is_none(), key, "{} takes no part in a spanning tree", what.unwrap_or(""));
        ensure!(
            port.takes_part(kind, bond),
            key,
            "applies only with stp_enable = true on this port"
        );
        ensure!(port.priority.is_multiple_of(16), "stp_port_priority", "must be a multiple of 16");
        port.path_cost.map_or(Ok(()), |cost| within("stp_path_cost", cost, 1..=200_000_000))
    };
    each(
        "port",
        &bridge.ports,
        |port| Some(&port.name),
        |port| check(&port.name, &port.features.spanning_tree, &port.kind, None),
    )?;
    each(
        "bond",
        &bridge.bonds,
        |bond| Some(&bond.name),
        |bond| {
            check(&bond.name, &bond.features.spanning_tree, &PortType::System, Some(&bond.settings))
        },
    )
}

fn snooping(bridge: &BridgeConfig) -> Result {
    let Some(snooping) = &bridge.settings.features.snooping else { return Ok(()) };
    duration("mcast_snooping_aging_time", snooping.aging_time, Duration::from_secs(1))?;
    within("mcast_snooping_table_size", snooping.table_size, 1..=MAX_MULTICAST_GROUPS)
}

fn mirror(bridge: &BridgeConfig) -> Result {
    let mirrors = &bridge.settings.features.mirrors;
    at_most("mirror", mirrors.len(), MAX_MIRRORS)?;
    if mirrors.is_empty() {
        return Ok(());
    }
    let (ports, mut names) = (bridge.vlans_by_port(), HashSet::new());
    let exists = |key: &str, name: &str| {
        let is_there = ports.contains_key(name) || name == bridge.name;
        ensure!(is_there, key, "this bridge has no port or bond named {name:?}");
        Ok(())
    };
    let check = |mirror: &MirrorConfig| {
        ensure!(names.insert(mirror.name.clone()), "name", "another mirror has this name");
        let advice = "nothing is selected; set it, select_src_port, select_dst_port or select_vlan";
        ensure!(mirror.selects_something(), "select_all", "{advice}");
        mirror.select_src_port.iter().try_for_each(|name| exists("select_src_port", name))?;
        mirror.select_dst_port.iter().try_for_each(|name| exists("select_dst_port", name))?;
        let has_one_output = mirror.output_port.is_some() != mirror.output_vlan.is_some();
        ensure!(has_one_output, "output_port", "a mirror has either this or output_vlan");
        mirror.output_port.iter().try_for_each(|name| exists("output_port", name))?;
        mirror.output_vlan.map_or(Ok(()), |vlan| within("output_vlan", vlan, 1..=MAX_VLAN))
    };
    each("mirror", mirrors, |mirror| Some(&mirror.name), check)
}

fn export(bridge: &BridgeConfig) -> Result {
    let ExportSettings { sflow, netflow, ipfix } = &bridge.settings.features.export;
    sflow.iter().try_for_each(SflowSettings::check).map_err(|error| error.under("sflow"))?;
    netflow.iter().try_for_each(NetflowSettings::check).map_err(|error| error.under("netflow"))?;
    ipfix.iter().try_for_each(IpfixSettings::check).map_err(|error| error.under("ipfix"))
}

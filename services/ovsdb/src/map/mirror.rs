//! A Mirror row.

use std::collections::BTreeSet;

use foldhash::HashSet;
use troupe_config::{BridgeConfig, MirrorConfig};

use super::Problem;
use super::admission::{BridgePart, Part};
use super::fields::Fields;
use crate::client::Uuid;

/// The row's name may be empty, or another mirror's too.
pub fn unique_name(name: &str, uuid: Uuid) -> String {
    format!("{name}{}{:.8}", if name.is_empty() { "" } else { "-" }, uuid.to_string())
}

pub fn map(
    mut row: Fields<'_>,
    port_name: &dyn Fn(Uuid) -> Option<String>,
    problems: &mut BTreeSet<Problem>,
) -> BridgePart {
    let (id, name) = (row.id, row.name().to_owned());
    let mut ports = |column| row.column(column).uuids(column).filter_map(port_name).collect();
    let [select_src_port, select_dst_port, mut output]: [BTreeSet<String>; 3] =
        ["select_src_port", "select_dst_port", "output_port"].map(&mut ports);
    let mirror = MirrorConfig {
        name,
        select_all: row.flag("select_all") == Some(true),
        select_src_port,
        select_dst_port,
        select_vlan: row.vlans("select_vlan"),
        output_port: output.pop_first(),
        output_vlan: row.integer("output_vlan"),
    };
    row.finish(problems);
    Part::whole(vec![id], move |bridge: &mut BridgeConfig| {
        let mut mirror = mirror.clone();
        // A port that is left out has no frames to select.
        let ports = bridge.ports.iter().map(|port| &port.name).chain([&bridge.name]);
        let present: HashSet<_> = ports.chain(bridge.bonds.iter().map(|bond| &bond.name)).collect();
        mirror.select_src_port.retain(|name| present.contains(name));
        mirror.select_dst_port.retain(|name| present.contains(name));
        let mirrors = &mut bridge.settings.features.mirrors;
        if mirror.name.is_empty() || mirrors.iter().any(|other| other.name == mirror.name) {
            mirror.name = unique_name(&mirror.name, id.1);
        }
        mirrors.push(mirror);
    })
}

//! A Port row with its interfaces.

use troupe_config::{
    BridgeConfig, LacpMode, PortConfig, PortFeatures, PortType, SnoopingPort, SpanningTreePort,
    VlanConfig, VlanMode,
};

use super::admission::{BridgePart, Part};
use super::fields::Fields;
use super::{Problem, bond, interface, spanning_tree};
use crate::client::{Replica, RowId, Table};

#[derive(Default)]
pub struct MappedPort {
    /// In the configuration, where a port of one interface has that interface's name.
    pub name: String,
    pub interfaces: Vec<RowId>,
    /// The port, and then those of its settings that can fall without it.
    pub parts: Vec<BridgePart>,
    pub problems: Vec<Problem>,
}

pub fn map<'a>(replica: &'a Replica, mut row: Fields<'a>) -> MappedPort {
    let mut interfaces = Vec::from_iter(row.referred(replica, "interfaces", Table::Interface));
    interfaces.sort_by_key(Fields::name);
    let mut port = MappedPort {
        name: row.name().to_owned(),
        interfaces: interfaces.iter().map(|interface| interface.id).collect(),
        ..MappedPort::default()
    };
    match port.read(&mut row, interfaces) {
        Ok(()) => row.finish(&mut port.problems),
        Err(why) => {
            port.problems = port.interfaces.iter().map(|&id| Problem::left_out(id, &why)).collect()
        }
    }
    port
}

impl MappedPort {
    fn read(
        &mut self,
        row: &mut Fields<'_>,
        mut interfaces: Vec<Fields<'_>>,
    ) -> Result<(), String> {
        if row.flag("protected").is_some() {
            return Err("protected ports are not supported".to_owned());
        }
        let (vlan, lacp) = (vlan(row)?, row.parsed("lacp").unwrap_or(LacpMode::Off));
        let is_bond = interfaces.len() > 1;
        if is_bond || lacp != LacpMode::Off {
            bond::map(self, row, interfaces, vlan, lacp);
        } else if let Some(interface) = interfaces.pop() {
            self.read_single(interface, vlan)?;
        }
        // Only the start-up scripts heed it.
        row.other::<bool>("transient");
        self.read_features(row, is_bond);
        Ok(())
    }

    fn read_single(&mut self, mut row: Fields<'_>, vlan: VlanConfig) -> Result<(), String> {
        self.name = row.name().to_owned();
        let port = PortConfig { vlan, ..PortConfig::new(row.name(), interface::kind(&mut row)?) };
        self.parts.push(Part::whole(vec![row.id], move |bridge: &mut BridgeConfig| {
            let is_own = port.name == bridge.name && port.kind == PortType::System;
            let kind = if is_own { PortType::Internal } else { port.kind.clone() };
            bridge.ports.push(PortConfig { kind, ..port.clone() });
        }));
        let (id, ofport) = (row.id, row.integer("ofport_request"));
        self.add_setting(id, "ofport_request", ofport, |port, it| port.ofport = Some(it));
        self.add_setting(id, "mac", row.parsed("mac"), |port, it| port.mac = Some(it));
        let mtu = row.integer("mtu_request");
        self.add_setting(id, "mtu_request", mtu, |port, it| port.mtu_request = Some(it));
        row.finish(&mut self.problems);
        Ok(())
    }

    fn add_setting<V: Clone + 'static>(
        &mut self,
        row: RowId,
        setting: &'static str,
        value: Option<V>,
        set: fn(&mut PortConfig, V),
    ) {
        let name = self.name.clone();
        self.parts.extend(Part::setting(
            row,
            setting,
            value,
            move |bridge: &mut BridgeConfig, value| {
                if let Some(port) = bridge.ports.last_mut().filter(|port| port.name == name) {
                    set(port, value);
                }
            },
        ));
    }

    fn read_features(&mut self, row: &mut Fields<'_>, is_bond: bool) {
        let snooping = SnoopingPort {
            flood: row.other("mcast-snooping-flood").unwrap_or(false),
            flood_reports: row.other("mcast-snooping-flood-reports").unwrap_or(false),
        };
        let (name, snooping) =
            (self.name.clone(), Some(snooping).filter(|it| *it != SnoopingPort::default()));
        let set = move |bridge: &mut BridgeConfig, snooping| {
            if let Some(features) = last_features(bridge, &name) {
                features.snooping = snooping;
            }
        };
        self.parts.extend(Part::setting(row.id, "multicast flooding", snooping, set));

        let trees = Some(spanning_tree::of_port(row, is_bond));
        let (name, trees) =
            (self.name.clone(), trees.filter(|it| *it != [SpanningTreePort::default(); 2]));
        let set = move |bridge: &mut BridgeConfig, [classic, rapid]: [SpanningTreePort; 2]| {
            let is_rapid = bridge.settings.features.spanning_tree.as_ref().map(|tree| tree.rapid);
            if let Some((features, is_rapid)) = last_features(bridge, &name).zip(is_rapid) {
                features.spanning_tree = if is_rapid { rapid } else { classic };
            }
        };
        self.parts.extend(Part::setting(row.id, "its spanning tree priority or cost", trees, set));
    }
}

/// Those of the port or bond that was just added, unless it fell.
fn last_features<'a>(bridge: &'a mut BridgeConfig, name: &str) -> Option<&'a mut PortFeatures> {
    let port = bridge.ports.last_mut().map(|port| (&port.name, &mut port.features));
    let bond = bridge.bonds.last_mut().map(|bond| (&bond.name, &mut bond.features));
    port.into_iter().chain(bond).find_map(|(it, features)| (it == name).then_some(features))
}

fn vlan(row: &mut Fields<'_>) -> Result<VlanConfig, String> {
    let tag = row.integer("tag");
    let mode = match row.text("vlan_mode") {
        "" if tag.is_some() => VlanMode::Access,
        "" => VlanMode::Trunk,
        name => name.parse()?,
    };
    row.other_fixed("priority-tags", "never");
    let mut vlan = VlanConfig { mode, tag: tag.unwrap_or_default(), ..VlanConfig::default() };
    if mode != VlanMode::Access {
        vlan.trunks = row.vlans("trunks");
    }
    if mode == VlanMode::Trunk && std::mem::take(&mut vlan.tag) != 0 {
        row.ignore("tag", "a trunk has none");
    }
    Ok(vlan)
}

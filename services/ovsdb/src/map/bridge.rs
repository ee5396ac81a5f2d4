//! A Bridge row's own settings, and the rows that hang from it other than ports.

use std::collections::BTreeSet;

use troupe_config::{BridgeConfig, SnoopingSettings};
use troupe_vocabulary::MacAddr;

use super::admission::{BridgePart, Part};
use super::fields::Fields;
use super::{Problem, controller, export, mirror, seconds, spanning_tree};
use crate::client::{Replica, Table, Uuid};

pub struct MappedBridge {
    pub before_ports: Vec<BridgePart>,
    pub after_ports: Vec<BridgePart>,
}

pub fn map<'a>(
    replica: &'a Replica,
    mut row: Fields<'a>,
    port_name: &dyn Fn(Uuid) -> Option<String>,
    problems: &mut BTreeSet<Problem>,
) -> MappedBridge {
    let id = row.id;
    let mut before_ports = vec![switching(&mut row)];
    before_ports.extend(Part::setting(
        id,
        "other_config:hwaddr",
        row.other::<MacAddr>("hwaddr"),
        |bridge: &mut BridgeConfig, mac| {
            (bridge.settings.hwaddr, bridge.settings.inherit_hwaddr) = (Some(mac), false)
        },
    ));
    before_ports.extend(Part::setting(
        id,
        "other_config:datapath-id",
        row.other_with("datapath-id", datapath_id),
        |bridge: &mut BridgeConfig, it| bridge.settings.datapath_id = Some(it),
    ));
    before_ports.extend(controller::map(replica, &mut row, problems));
    before_ports.extend(spanning_tree::of_bridge(&mut row));

    let mut after_ports = Vec::from_iter(Part::setting(
        id,
        "flood_vlans",
        Some(row.vlans("flood_vlans")).filter(|vlans| !vlans.is_empty()),
        |bridge: &mut BridgeConfig, vlans| bridge.settings.flood_vlans = vlans,
    ));
    for mirror in row.referred(replica, "mirrors", Table::Mirror) {
        after_ports.push(mirror::map(mirror, port_name, problems));
    }
    after_ports.extend(export::map(replica, &mut row, problems));
    row.finish(problems);
    MappedBridge { before_ports, after_ports }
}

/// The settings that are valid whatever their values.
fn switching(row: &mut Fields<'_>) -> BridgePart {
    let mac_aging = seconds(row.other_within("mac-aging-time", 15..=3600).unwrap_or(300));
    let mac_table_size = row.other_within("mac-table-size", 10..=1_000_000).unwrap_or(8192);
    let forward_bpdu = row.other("forward-bpdu").unwrap_or(false);
    let aging_time = row.other_within("mcast-snooping-aging-time", 15..=3600).unwrap_or(300);
    let table_size = row.other_within("mcast-snooping-table-size", 10..=1_000_000).unwrap_or(2048);
    let snooping = SnoopingSettings {
        aging_time: seconds(aging_time),
        table_size: table_size as usize,
        disable_flood_unregistered: row.other("mcast-snooping-disable-flood-unregistered")
            == Some(true),
    };
    let snooping = row.flag("mcast_snooping_enable").map(|_| snooping);
    Part::whole(vec![row.id], move |bridge: &mut BridgeConfig| {
        let settings = &mut bridge.settings;
        (settings.inherit_hwaddr, settings.enforce_devices) = (true, true);
        settings.mac_aging = mac_aging;
        settings.mac_table_size = mac_table_size as usize;
        settings.forward_bpdu = forward_bpdu;
        settings.features.snooping = snooping.clone();
    })
}

fn datapath_id(text: &str) -> Option<u64> {
    let digits = text.strip_prefix("0x").or((text.len() == 16).then_some(text))?;
    u64::from_str_radix(digits, 16).ok()
}

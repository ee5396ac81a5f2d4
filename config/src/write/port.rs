//! `[[bridge.port]]` and `[[bridge.bond]]`.

use super::features;
use super::sheet::{Sheet, changed};
use crate::{
    BondConfig, BondSettings, MemberSettings, PortConfig, PortType, TunnelSettings, VlanConfig,
    VlanMode,
};

pub(super) fn port(sheet: &mut Sheet, port: &PortConfig) {
    sheet.open("[[bridge.port]]");
    sheet.put("name", &port.name);
    sheet.put_unless("type", &port.kind.name(), &PortType::System.name());
    match &port.kind {
        PortType::Patch { peer } => sheet.put("peer", peer),
        PortType::Tunnel(tunnel) => {
            sheet.put("remote_ip", &tunnel.remote_ip);
            changed!(sheet, tunnel, TunnelSettings::new(tunnel.endpoint.encapsulation, tunnel.remote_ip);
                "local_ip" = local_ip, "key" = key, "dst_port" = endpoint.udp_port, "ttl" = ttl,
                "tos" = tos, "df_default" = df_default, "csum" = csum);
        }
        _ => {}
    }
    changed!(sheet, port, PortConfig::new("", PortType::System);
        "ofport" = ofport, "mac" = mac, "mtu_request" = mtu_request);
    vlan(sheet, &port.vlan);
    features::of_port(sheet, &port.features);
}

pub(super) fn bond(sheet: &mut Sheet, bond: &BondConfig) {
    sheet.open("[[bridge.bond]]");
    sheet.put("name", &bond.name);
    sheet.put("members", &bond.members);
    changed!(sheet, bond.settings, BondSettings::default();
        "mode" = mode, "updelay" = updelay, "downdelay" = downdelay, "primary" = primary,
        "hash_basis" = hash_basis, "rebalance_interval" = rebalance.interval,
        "rebalance_min_gap_bps" = rebalance.min_gap_bps,
        "rebalance_min_gap_percent" = rebalance.min_gap_percent,
        "rebalance_min_ratio_gain" = rebalance.min_ratio_gain,
        "learning_packets" = learning_packets, "garp_lock" = garp_lock,
        "drop_duplicates" = drop_duplicates, "lacp" = lacp, "lacp_time" = lacp_time,
        "lacp_fallback_ab" = lacp_fallback_ab, "lacp_system_id" = lacp_system_id,
        "lacp_system_priority" = lacp_system_priority);
    vlan(sheet, &bond.vlan);
    features::of_port(sheet, &bond.features);
    for member in &bond.member_settings {
        sheet.open("[[bridge.bond.member]]");
        sheet.put("name", &member.name);
        changed!(sheet, member, MemberSettings::default(); "ofport" = ofport, "mtu_request" = mtu_request);
    }
}

fn vlan(sheet: &mut Sheet, vlan: &VlanConfig) {
    let mode = if vlan.tag == 0 { VlanMode::Trunk } else { VlanMode::Access };
    changed!(sheet, vlan, VlanConfig { mode, ..VlanConfig::default() };
        "vlan_mode" = mode, "tag" = tag, "trunks" = trunks);
}

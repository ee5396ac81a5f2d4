//! `[[bridge.port]]` and `[[bridge.bond]]`.

use super::document::{Document, changed};
use super::features;
use crate::{
    BondConfig, BondSettings, MemberSettings, PortConfig, PortType, TunnelSettings, VlanConfig,
    VlanMode,
};

pub(super) fn port(document: &mut Document, port: &PortConfig) {
    document.open("[[bridge.port]]");
    document.put("name", &port.name);
    document.put_unless("type", &port.kind.name(), &PortType::System.name());
    match &port.kind {
        PortType::Patch { peer } => document.put("peer", peer),
        PortType::Tunnel(tunnel) => {
            document.put("remote_ip", &tunnel.remote_ip);
            changed!(document, tunnel, TunnelSettings::new(tunnel.endpoint.encapsulation, tunnel.remote_ip);
                "local_ip" = local_ip, "key" = key, "dst_port" = endpoint.udp_port, "ttl" = ttl,
                "tos" = tos, "df_default" = df_default, "csum" = csum);
        }
        _ => {}
    }
    changed!(document, port, PortConfig::new("", PortType::System);
        "ofport" = ofport, "mac" = mac, "mtu_request" = mtu_request);
    vlan(document, &port.vlan);
    features::of_port(document, &port.features);
}

pub(super) fn bond(document: &mut Document, bond: &BondConfig) {
    document.open("[[bridge.bond]]");
    document.put("name", &bond.name);
    document.put("members", &bond.members);
    changed!(document, bond.settings, BondSettings::default();
        "mode" = mode, "updelay" = updelay, "downdelay" = downdelay, "primary" = primary,
        "hash_basis" = hash_basis, "rebalance_interval" = rebalance.interval,
        "rebalance_min_gap_bps" = rebalance.min_gap_bps,
        "rebalance_min_gap_percent" = rebalance.min_gap_percent,
        "rebalance_min_ratio_gain" = rebalance.min_ratio_gain,
        "learning_packets" = learning_packets, "garp_lock" = garp_lock,
        "drop_duplicates" = drop_duplicates, "lacp" = lacp, "lacp_time" = lacp_time,
        "lacp_fallback_ab" = lacp_fallback_ab, "lacp_system_id" = lacp_system_id,
        "lacp_system_priority" = lacp_system_priority);
    vlan(document, &bond.vlan);
    features::of_port(document, &bond.features);
    for member in &bond.member_settings {
        document.open("[[bridge.bond.member]]");
        document.put("name", &member.name);
        changed!(document, member, MemberSettings::default(); "ofport" = ofport, "mtu_request" = mtu_request);
    }
}

fn vlan(document: &mut Document, vlan: &VlanConfig) {
    let mode = if vlan.tag == 0 { VlanMode::Trunk } else { VlanMode::Access };
    changed!(document, vlan, VlanConfig { mode, ..VlanConfig::default() };
        "vlan_mode" = mode, "tag" = tag, "trunks" = trunks);
}

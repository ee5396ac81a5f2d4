//! What a bridge runs besides learning and bonding.

use super::document::{Document, changed};
use crate::{
    BridgeFeatures, ExportSettings, IpfixSettings, MirrorConfig, NetflowSettings, PortFeatures,
    SflowSettings, SnoopingSettings, SpanningTreeSettings,
};

/// Ends the bridge's own keys, since it opens tables.
pub(super) fn of_bridge(document: &mut Document, features: &BridgeFeatures) {
    let BridgeFeatures { spanning_tree, snooping, mirrors, export } = features;
    if let Some(tree) = spanning_tree {
        document.put(if tree.rapid { "rstp_enable" } else { "stp_enable" }, &true);
        changed!(document, tree, SpanningTreeSettings::new(tree.rapid);
            "stp_priority" = priority, "stp_system_id" = system_id, "stp_hello_time" = hello_time,
            "stp_max_age" = max_age, "stp_forward_delay" = forward_delay,
            "stp_transmit_hold_count" = transmit_hold_count);
    }
    if let Some(snooping) = snooping {
        document.put("mcast_snooping_enable", &true);
        changed!(document, snooping, SnoopingSettings::default();
            "mcast_snooping_aging_time" = aging_time, "mcast_snooping_table_size" = table_size,
            "mcast_snooping_disable_flood_unregistered" = disable_flood_unregistered);
    }
    flow_export(document, export);
    for mirror in mirrors {
        document.open("[[bridge.mirror]]");
        document.put("name", &mirror.name);
        changed!(document, mirror, MirrorConfig::default();
            "select_all" = select_all, "select_src_port" = select_src_port,
            "select_dst_port" = select_dst_port, "select_vlan" = select_vlan,
            "output_port" = output_port, "output_vlan" = output_vlan);
    }
}

fn flow_export(document: &mut Document, ExportSettings { sflow, netflow, ipfix }: &ExportSettings) {
    if let Some(sflow) = sflow {
        document.open("[bridge.sflow]");
        changed!(document, sflow, SflowSettings::new(Vec::new());
            "targets" = targets, "sampling" = sampling, "polling" = polling, "header" = header,
            "agent" = agent);
    }
    if let Some(netflow) = netflow {
        document.open("[bridge.netflow]");
        changed!(document, netflow, NetflowSettings::new(Vec::new());
            "targets" = targets, "active_timeout" = active_timeout, "engine_type" = engine_type,
            "engine_id" = engine_id, "add_id_to_interface" = add_id_to_interface,
            "cache_max_flows" = cache_max_flows);
    }
    if let Some(ipfix) = ipfix {
        document.open("[bridge.ipfix]");
        changed!(document, ipfix, IpfixSettings::new(Vec::new());
            "targets" = targets, "sampling" = sampling, "obs_domain_id" = obs_domain_id,
            "obs_point_id" = obs_point_id, "cache_active_timeout" = cache_active_timeout,
            "cache_max_flows" = cache_max_flows);
    }
}

pub(super) fn of_port(document: &mut Document, features: &PortFeatures) {
    changed!(document, features, PortFeatures::default();
        "stp_enable" = spanning_tree.enable, "stp_path_cost" = spanning_tree.path_cost,
        "stp_port_priority" = spanning_tree.priority, "stp_admin_edge" = spanning_tree.admin_edge,
        "stp_auto_edge" = spanning_tree.auto_edge,
        "stp_point_to_point" = spanning_tree.point_to_point,
        "mcast_snooping_flood" = snooping.flood,
        "mcast_snooping_flood_reports" = snooping.flood_reports);
}

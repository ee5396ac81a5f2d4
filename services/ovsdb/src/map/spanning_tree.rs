//! The STP and RSTP keys of bridges and ports.

use troupe_config::{BridgeConfig, SpanningTreePort, SpanningTreeSettings};

use super::admission::{BridgePart, Part};
use super::fields::{Fields, number};
use super::seconds;

/// The protocol runs even if some of its settings fall, since without it there may be a loop.
pub fn of_bridge(row: &mut Fields<'_>) -> Vec<BridgePart> {
    let [classic, rapid] = [false, true].map(|rapid| bridge_settings(row, rapid));
    let settings = match (row.flag("stp_enable"), row.flag("rstp_enable")) {
        (None, None) => return Vec::new(),
        (Some(_), None) => classic,
        (None, Some(_)) => rapid,
        (Some(_), Some(_)) => {
            row.ignore("stp_enable", "rstp_enable is set too");
            rapid
        }
    };
    let plain = SpanningTreeSettings::new(settings.rapid);
    let ranked = SpanningTreeSettings { priority: settings.priority, ..plain };
    let named = SpanningTreeSettings { system_id: settings.system_id, ..ranked };
    let set = |it: &mut BridgeConfig, tree| it.settings.features.spanning_tree = Some(tree);
    let set_times = |it: &mut BridgeConfig, timed: SpanningTreeSettings| {
        let tree = &mut it.settings.features.spanning_tree;
        *tree = tree.take().map(|tree| SpanningTreeSettings { system_id: tree.system_id, ..timed });
    };
    let parts = [
        Part::setting(row.id, "the spanning tree", Some(ranked), set),
        Part::setting(row.id, "the spanning tree's address", Some(named), set),
        Part::setting(row.id, "the spanning tree's timing", Some(settings), set_times),
    ];
    parts.into_iter().flatten().collect()
}

fn bridge_settings(row: &mut Fields<'_>, rapid: bool) -> SpanningTreeSettings {
    let mut tree = SpanningTreeSettings::new(rapid);
    let key = |name: &str| format!("{}stp-{name}", if rapid { "r" } else { "" });
    tree.priority = row.other_with(&key("priority"), number).unwrap_or(tree.priority);
    tree.max_age = row.other(&key("max-age")).map_or(tree.max_age, seconds);
    tree.forward_delay = row.other(&key("forward-delay")).map_or(tree.forward_delay, seconds);
    if rapid {
        tree.priority &= 0xf000;
        tree.system_id = row.other("rstp-address");
        tree.transmit_hold_count =
            row.other("rstp-transmit-hold-count").unwrap_or(tree.transmit_hold_count);
        row.other_fixed("rstp-force-protocol-version", "2");
    } else {
        tree.system_id = row.other("stp-system-id");
        tree.hello_time = row.other("stp-hello-time").map_or(tree.hello_time, seconds);
    }
    tree
}

/// A port's settings for STP and for RSTP. The schema keeps bonds out by default.
pub fn of_port(row: &mut Fields<'_>, is_bond: bool) -> [SpanningTreePort; 2] {
    [false, true].map(|rapid| {
        let mut port = SpanningTreePort::default();
        let key = |name: &str| format!("{}stp-{name}", if rapid { "r" } else { "" });
        port.path_cost = row.other_with(&key("path-cost"), number);
        port.priority = row.other_with(&key("port-priority"), number).unwrap_or(port.priority);
        if rapid {
            port.priority &= 0xf0;
            port.admin_edge = row.other("rstp-port-admin-edge").unwrap_or(port.admin_edge);
            port.auto_edge = row.other("rstp-port-auto-edge").unwrap_or(port.auto_edge);
        }
        match row.other(&key("enable")).unwrap_or(!is_bond) {
            true => port,
            false => SpanningTreePort { enable: Some(false), ..SpanningTreePort::default() },
        }
    })
}

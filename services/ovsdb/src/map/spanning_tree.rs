//! The STP and RSTP keys of bridges and ports.

use std::time::Duration;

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
    let settings = with_valid_times(row, settings);
    let plain = SpanningTreeSettings::new(settings.rapid);
    let safe = SpanningTreeSettings {
        system_id: None,
        transmit_hold_count: plain.transmit_hold_count,
        ..settings
    };
    let set = |it: &mut BridgeConfig, tree| it.settings.features.spanning_tree = Some(tree);
    let parts = [
        Part::setting(row.id, "the spanning tree", Some(safe), set),
        Part::setting(row.id, "the spanning tree's address or hold count", Some(settings), set),
    ];
    parts.into_iter().flatten().collect()
}

/// Forces each time into the range that IEEE 802.1D allows beside the one before.
fn with_valid_times(row: &mut Fields<'_>, tree: SpanningTreeSettings) -> SpanningTreeSettings {
    let protocol = if tree.rapid { "rstp" } else { "stp" };
    let mut force = |key: &str, time: Duration, least: u64, most: u64, beside: &str| {
        let (asked, forced) = (time.as_secs(), time.as_secs().clamp(least, most));
        if asked != forced {
            row.note(format!(
                "other_config:{protocol}-{key} is {forced}, not {asked}: it must be from {least} to {most}{beside}"
            ));
        }
        forced
    };
    let hello = force("hello-time", tree.hello_time, 1, 10, "");
    let age = force("max-age", tree.max_age, (2 * hello + 2).max(6), 40, " with this hello time");
    let beside = format!(" with {protocol}-max-age={age}");
    let delay = force("forward-delay", tree.forward_delay, age.div_ceil(2) + 1, 30, &beside);
    let [hello_time, max_age, forward_delay] = [hello, age, delay].map(Duration::from_secs);
    SpanningTreeSettings { hello_time, max_age, forward_delay, ..tree }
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

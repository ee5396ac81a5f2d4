//! The status of Bridge rows, and of their controllers and mirrors.

use foldhash::HashMap;
use troupe_views::{Bridge, ControllerState, ControllerStatus, SpanningTree};
use troupe_vocabulary::openflow::Role;
use troupe_vocabulary::time::Time;

use super::port::rapid_id;
use super::{Columns, StatusSources, counters, map, set};
use crate::client::{RowId, Table};
use crate::map::{controller_target, unique_mirror_name};

/// Mirrors' counters are read only if `are_counters_due`.
pub fn all(
    facts: &StatusSources<'_>,
    sampled: Time,
    are_counters_due: bool,
    rows: &mut Vec<(RowId, Columns)>,
) {
    let replica = facts.replica;
    let bridges: HashMap<&str, &Bridge> =
        facts.views.topology.bridges.values().map(|it| (it.name.as_str(), &**it)).collect();
    let mut connections: HashMap<_, Vec<_>> = HashMap::default();
    for status in facts.controllers {
        connections.entry((status.bridge, &status.target)).or_default().push(status);
    }
    for (id, row) in replica.rows(Table::Bridge) {
        let bridge = bridges.get(row.name()).copied();
        rows.push((id, bridge_columns(facts, id, bridge)));
        for (id, row) in replica.referred(row, "controller", Table::Controller) {
            let target = controller_target(row.text("target")).ok();
            let key = bridge.map(|bridge| bridge.id).zip(target.as_ref());
            let statuses =
                key.and_then(|key| connections.get(&key)).filter(|_| !facts.is_left_out(id));
            let statuses = statuses.map_or(&[][..], Vec::as_slice);
            rows.push((id, controller_columns(statuses, facts.error_of(id), sampled)));
        }
        for (id, row) in
            replica.referred(row, "mirrors", Table::Mirror).filter(|_| are_counters_due)
        {
            let named = |name: &str| bridge?.mirrors.iter().find(|it| it.config.name == name);
            let mirror = named(&unique_mirror_name(row.name(), id.1)).or_else(|| named(row.name()));
            let copied = mirror.filter(|_| !facts.is_left_out(id)).map(|it| it.copied.traffic());
            let pairs = copied.map(|it| [("tx_packets", it.packets), ("tx_bytes", it.bytes)]);
            rows.push((id, vec![("statistics", counters(pairs.into_iter().flatten()))]));
        }
    }
}

fn bridge_columns(facts: &StatusSources<'_>, id: RowId, bridge: Option<&Bridge>) -> Columns {
    let tree = bridge.and_then(|bridge| facts.views.spanning_trees.bridges.get(&bridge.id));
    let classic = |tree: &SpanningTree| {
        [
            ("stp_bridge_id", tree.id.to_string()),
            ("stp_designated_root", tree.root.to_string()),
            ("stp_root_path_cost", tree.root_path_cost.to_string()),
        ]
    };
    let rapid = |tree: &SpanningTree| {
        [
            ("rstp_bridge_id", rapid_id(tree.id)),
            ("rstp_root_id", rapid_id(tree.root)),
            ("rstp_root_path_cost", tree.root_path_cost.to_string()),
        ]
    };
    let of_kind =
        |is_rapid| tree.into_iter().filter(move |it| it.rapid == is_rapid).map(|it| &**it);
    let error = facts.error_of(id).map(|text| ("error", text));
    vec![
        ("datapath_id", set(bridge.map(|bridge| format!("{:016x}", bridge.datapath_id)))),
        ("datapath_version", crate::datapath::version(facts.datapath).into()),
        ("status", map(of_kind(false).flat_map(classic).chain(error))),
        ("rstp_status", map(of_kind(true).flat_map(rapid))),
    ]
}

/// A listener counts as connected while it has a peer.
fn controller_columns(
    statuses: &[&ControllerStatus],
    error: Option<String>,
    sampled: Time,
) -> Columns {
    let connected = statuses.iter().find_map(|status| match status.state {
        ControllerState::Connected { role, .. } => Some((status, role)),
        _ => None,
    });
    let state = match (connected, statuses.first()) {
        (Some(_), _) => "ACTIVE",
        (None, Some(status)) if status.state == ControllerState::Trying => {
            if status.last_error.is_some() { "BACKOFF" } else { "CONNECTING" }
        }
        (None, _) => "VOID",
    };
    let mut pairs = vec![("state", state.to_owned())];
    let age = |time: Time| (sampled - time).as_secs().to_string();
    let (made, ended) = statuses.iter().find_map(|status| status.last_connection).unzip();
    let made = connected.map(|(status, _)| status.since).or(made);
    pairs.extend(made.map(|time| ("sec_since_connect", age(time))));
    pairs.extend(ended.map(|time| ("sec_since_disconnect", age(time))));
    let last_error = statuses.iter().find_map(|status| status.last_error.clone());
    pairs.extend(last_error.map(|text| ("last_error", text)));
    pairs.extend(error.map(|text| ("error", text)));
    let role = match connected {
        Some((_, role)) if role != Role::Equal => role.label(),
        _ => "other",
    };
    vec![
        ("is_connected", connected.is_some().into()),
        ("role", role.into()),
        ("status", map(pairs)),
    ]
}

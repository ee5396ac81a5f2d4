//! The status of a Port row.

use troupe_views::{PortRole, TreeBridgeId, TreePort};
use troupe_vocabulary::ids::PortId;
use troupe_vocabulary::link::PortState;

use super::{Columns, StatusSources, counters, map, set};
use crate::client::RowId;

pub fn columns(facts: &StatusSources<'_>, id: RowId, port: Option<PortId>) -> Columns {
    let views = facts.views;
    let port = port.and_then(|id| views.topology.ports.get(&id));
    let bond = port.filter(|port| port.is_bonded()).and_then(|port| views.bonds.get(&port.id));
    let active = bond.and_then(|it| it.member(it.active?));
    let in_tree = |rapid: bool| {
        let tree =
            views.spanning_trees.bridges.get(&port?.bridge).filter(|it| it.rapid == rapid)?;
        tree.ports.get(&port?.id)
    };
    let error = facts.error_of(id).map(|text| ("error", text));
    let (classic, rapid) = (in_tree(false), in_tree(true));
    let bpdus = |port: Option<&TreePort>, keys: [&'static str; 3]| {
        let counts = port.map(|it| [it.bpdus.sent, it.bpdus.received, it.bpdus.malformed]);
        counters(keys.into_iter().zip(counts.into_iter().flatten()))
    };
    vec![
        ("bond_active_slave", set(active.map(|member| member.mac.to_string()))),
        ("status", map(classic.into_iter().flat_map(classic_status).chain(error))),
        ("statistics", bpdus(classic, ["stp_tx_count", "stp_rx_count", "stp_error_count"])),
        ("rstp_status", map(rapid.into_iter().flat_map(rapid_status))),
        ("rstp_statistics", bpdus(rapid, ["rstp_tx_count", "rstp_rx_count", "rstp_error_count"])),
    ]
}

fn classic_status(port: &TreePort) -> [(&'static str, String); 3] {
    let state = match port.state {
        _ if port.role == PortRole::Disabled => "disabled",
        PortState::Discarding if port.role.is_in_tree() => "listening",
        PortState::Discarding => "blocking",
        state => state.name(),
    };
    let role = if port.role == PortRole::Backup { PortRole::Alternate } else { port.role };
    [
        ("stp_port_id", format!("{:04x}", port.id)),
        ("stp_role", role.name().to_owned()),
        ("stp_state", state.to_owned()),
    ]
}

fn rapid_status(port: &TreePort) -> [(&'static str, String); 6] {
    let capitalized = |word: &str| {
        let (first, rest) = word.split_at_checked(1).unwrap_or_default();
        first.to_uppercase() + rest
    };
    [
        ("rstp_port_id", format!("{:04x}", port.id)),
        ("rstp_port_role", capitalized(port.role.name())),
        ("rstp_port_state", capitalized(port.state.name())),
        ("rstp_designated_bridge_id", rapid_id(port.designated.bridge)),
        ("rstp_designated_port_id", format!("{:04x}", port.designated.port)),
        ("rstp_designated_path_cost", port.designated.cost.to_string()),
    ]
}

/// The priority, the system id extension and the address.
pub fn rapid_id(id: TreeBridgeId) -> String {
    format!("{:x}.{:03x}.{:012x}", id.priority >> 12, id.priority & 0xfff, id.address.to_u64())
}

//! `stp/show` and `rstp/show`.

use std::fmt::{self, Write};

use anyhow::{Result, ensure};
use troupe_views::{PortRole, SpanningTree, Topology, TreeBridgeId, TreePort, TreeTimes};
use troupe_vocabulary::link::PortState;

use crate::Daemon;
use crate::commands::stp::protocol;
use crate::daemon::select_bridges;
use crate::table::printable;

pub async fn show_classic(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    show(daemon, arguments.first().copied(), false)
}

pub async fn show_rapid(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    show(daemon, arguments.first().copied(), true)
}

fn show(daemon: &Daemon, name: Option<&str>, rapid: bool) -> Result<String> {
    let (topology, trees) = (daemon.views.topology.load(), daemon.views.spanning_trees.load());
    let mut text = String::new();
    for bridge in select_bridges(&topology, name)? {
        let tree = trees.bridges.get(&bridge.id).filter(|tree| tree.rapid == rapid);
        let runs = tree.is_some() || name.is_none();
        ensure!(runs, "bridge {:?} does not have {}_enable", bridge.name, protocol(rapid));
        if let Some(tree) = tree {
            writeln!(text, "---- {} ----", printable(&bridge.name))?;
            write_tree(&mut text, &topology, tree)?;
        }
    }
    Ok(text)
}

fn write_tree(out: &mut String, topology: &Topology, tree: &SpanningTree) -> fmt::Result {
    let name = |id| topology.ports.get(id).map_or(String::new(), |port| printable(&port.name));
    write_bridge(out, "Root", tree.root, tree.root_times)?;
    match &tree.root_port {
        Some(port) => {
            writeln!(out, "  root-port       {}", name(port))?;
            writeln!(out, "  root-path-cost  {}\n", tree.root_path_cost)?;
        }
        None => writeln!(out, "  This bridge is the root\n")?,
    }
    write_bridge(out, "Bridge", tree.id, tree.own_times)?;
    let (cost, width) = if tree.rapid { ("--------", 8) } else { ("-----", 5) };
    writeln!(out, "\n  Interface  Role       State      {:width$} Pri.Nbr", "Cost")?;
    writeln!(out, "  ---------- ---------- ---------- {cost} -------")?;
    for (id, port) in &tree.ports {
        let (role, state) = words(port, tree.rapid);
        let (cost, priority, number) = (port.path_cost, port.id >> 12 << 4, port.id & 0x0fff);
        writeln!(out, "  {:10} {role:10} {state:10} {cost:<width$} {priority}.{number}", name(id))?;
    }
    writeln!(out)
}

fn write_bridge(out: &mut String, what: &str, id: TreeBridgeId, times: TreeTimes) -> fmt::Result {
    writeln!(out, "{what} ID:")?;
    writeln!(out, "  stp-priority    {}\n  stp-system-id   {}", id.priority, id.address)?;
    writeln!(out, "  stp-hello-time  {}s\n  stp-max-age     {}s", times.hello_time, times.max_age)?;
    writeln!(out, "  stp-fwd-delay   {}s", times.forward_delay)
}

/// A port's role and state, as Open vSwitch spells them for each protocol.
fn words(port: &TreePort, rapid: bool) -> (String, String) {
    let (role, state) = (port.role.name(), port.state.name());
    if rapid {
        let capital = |word: &str| word[..1].to_uppercase() + &word[1..];
        return (capital(role), capital(state));
    }
    let state = match port.state {
        PortState::Discarding if port.role.is_in_tree() => "listening",
        PortState::Discarding if port.role == PortRole::Disabled => "disabled",
        PortState::Discarding => "blocking",
        PortState::Learning | PortState::Forwarding => state,
    };
    (role.to_owned(), state.to_owned())
}

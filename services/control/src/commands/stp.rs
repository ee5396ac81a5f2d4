//! `troupe stp`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_views::{Bridge, SpanningTree, Topology, TreePort};

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{printable, row, write_sections, write_table, yes_no};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stp {
    /// Only this bridge
    bridge: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    bridges: Vec<Tree>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Tree {
    name: String,
    protocol: String,
    bridge_id: String,
    root_id: String,
    root_port: Option<String>,
    root_path_cost: u32,
    hello_time_seconds: u8,
    max_age_seconds: u8,
    forward_delay_seconds: u8,
    topology_changes: u64,
    flushes: u64,
    ports: Vec<Port>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Port {
    name: String,
    port_id: String,
    role: String,
    state: String,
    path_cost: u32,
    edge: bool,
    protocol: String,
    designated_bridge_id: String,
    designated_port_id: String,
    bpdus_sent: u64,
    bpdus_received: u64,
    bpdus_malformed: u64,
    bpdus_excess: u64,
}

impl Query for Stp {
    const NAME: &str = "stp";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let (topology, trees) = (daemon.views.topology.load(), daemon.views.spanning_trees.load());
        let bridges = select_bridges(&topology, self.bridge.as_deref())?.into_iter();
        let trees =
            bridges.filter_map(|it| Some(Tree::new(&topology, it, trees.bridges.get(&it.id)?)));
        Ok(Report { bridges: trees.collect() })
    }
}

pub fn protocol(rapid: bool) -> &'static str {
    if rapid { "rstp" } else { "stp" }
}

impl Tree {
    fn new(topology: &Topology, bridge: &Bridge, tree: &SpanningTree) -> Self {
        let name = |port| topology.ports.get(&port).map(|port| port.name.clone());
        let ports = tree.ports.iter().filter_map(|(&id, port)| Some(Port::new(name(id)?, port)));
        Self {
            name: bridge.name.clone(),
            protocol: protocol(tree.rapid).to_owned(),
            bridge_id: tree.id.to_string(),
            root_id: tree.root.to_string(),
            root_port: tree.root_port.and_then(name),
            root_path_cost: tree.root_path_cost,
            hello_time_seconds: tree.root_times.hello_time,
            max_age_seconds: tree.root_times.max_age,
            forward_delay_seconds: tree.root_times.forward_delay,
            topology_changes: tree.topology_changes,
            flushes: tree.flushes,
            ports: ports.collect(),
        }
    }
}

impl Port {
    fn new(name: String, port: &TreePort) -> Self {
        Self {
            name,
            port_id: format!("{:04x}", port.id),
            role: port.role.name().to_owned(),
            state: port.state.name().to_owned(),
            path_cost: port.path_cost,
            edge: port.is_edge,
            protocol: protocol(port.rapid).to_owned(),
            designated_bridge_id: port.designated.bridge.to_string(),
            designated_port_id: format!("{:04x}", port.designated.port),
            bpdus_sent: port.bpdus.sent,
            bpdus_received: port.bpdus.received,
            bpdus_malformed: port.bpdus.malformed,
            bpdus_excess: port.bpdus.excess,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(out, &self.bridges, "no spanning tree")
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { protocol, bridge_id, root_id, root_path_cost: cost, .. } = self;
        write!(out, "{}: {protocol}, bridge {bridge_id}, ", printable(&self.name))?;
        match &self.root_port {
            Some(port) => writeln!(out, "root {root_id} by {} at cost {cost}", printable(port))?,
            None => writeln!(out, "the root")?,
        }
        writeln!(out, "topology changes {}, flushes {}", self.topology_changes, self.flushes)?;
        let rows = self.ports.iter().map(|it| {
            let (edge, ignored) = (yes_no(it.edge), it.bpdus_malformed + it.bpdus_excess);
            let (sent, received) = (it.bpdus_sent, it.bpdus_received);
            row![
                it.name,
                it.role,
                it.state,
                it.path_cost,
                edge,
                it.protocol,
                sent,
                received,
                ignored
            ]
        });
        let headings =
            ["PORT", "ROLE", "STATE", ">COST", "EDGE", "SPEAKS", ">SENT", ">RECEIVED", ">IGNORED"];
        write_table(out, headings, rows)
    }
}

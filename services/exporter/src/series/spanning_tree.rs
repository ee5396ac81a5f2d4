//! Spanning trees and their ports.

use troupe_views::{PortRole, Snapshot, TreePort};
use troupe_vocabulary::link::PortState;

use super::Scrape;

pub fn trees(scrape: &Scrape, snapshot: &Snapshot) {
    for (id, tree) in &snapshot.spanning_trees.bridges {
        let Some(bridge) = snapshot.topology.bridges.get(id) else { continue };
        let labels = [("bridge", &*bridge.name)];
        let help = "The cost of the way to the root; 0 on the root.";
        scrape.gauge("troupe_stp_root_path_cost", help, &labels, tree.root_path_cost);
        let help = "Topology changes that the bridge began to report.";
        scrape.counter("troupe_stp_topology_changes_total", help, &labels, tree.topology_changes);
        let help = "Times that the spanning tree flushed the learned addresses.";
        scrape.counter("troupe_stp_flushes_total", help, &labels, tree.flushes);
        for (id, member) in &tree.ports {
            if let Some(named) = snapshot.topology.ports.get(id) {
                port(scrape, [labels[0], ("port", &named.name)], member);
            }
        }
    }
}

fn port(scrape: &Scrape, labels: [(&'static str, &str); 2], port: &TreePort) {
    let with = |name, value| [labels[0], labels[1], (name, value)];
    for role in PortRole::ALL {
        let help = "1 for the port's role in the spanning tree.";
        scrape.gauge("troupe_stp_port_role", help, &with("role", role.name()), port.role == role);
    }
    for state in PortState::ALL {
        let (help, labels) = ("1 for the port's state.", with("state", state.name()));
        scrape.gauge("troupe_stp_port_state", help, &labels, port.state == state);
    }
    let bpdus = port.bpdus;
    for (name, help, count) in [
        ("troupe_stp_bpdus_sent_total", "BPDUs sent.", bpdus.sent),
        ("troupe_stp_bpdus_received_total", "BPDUs received and used.", bpdus.received),
        ("troupe_stp_bpdus_malformed_total", "BPDUs ignored as malformed.", bpdus.malformed),
        ("troupe_stp_bpdus_excess_total", "BPDUs ignored as too frequent.", bpdus.excess),
    ] {
        scrape.counter(name, help, &labels, count);
    }
}

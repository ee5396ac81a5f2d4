//! Bonds and LACP.

use troupe_views::{BondMember, BondView, LacpMux, LacpPort, LacpStatus, Snapshot};

use super::scrape::{Labels, Scrape};

pub fn bonds(scrape: &Scrape, snapshot: &Snapshot) {
    for bond in snapshot.bonds.values() {
        let Some(bridge) = snapshot.topology.bridges.get(&bond.bridge) else { continue };
        let labels = [("bridge", &*bridge.name), ("bond", &*bond.name)];
        let counters = bond.counters;
        let help = "Times that other members took over from one that was disabled.";
        scrape.counter("troupe_bond_failovers_total", help, &labels, counters.failovers);
        let help = "Hash buckets moved between enabled members.";
        scrape.counter("troupe_bond_bucket_moves_total", help, &labels, counters.bucket_moves);
        let (name, help) = ("troupe_bond_learning_packets_total", "RARP learning packets sent.");
        scrape.counter(name, help, &labels, counters.learning_packets);
        if bond.lacp != LacpStatus::Off {
            let help = "1 if a member has an LACP partner that it can aggregate with.";
            scrape.gauge(
                "troupe_lacp_negotiated",
                help,
                &labels,
                bond.lacp == LacpStatus::Negotiated,
            );
        }
        for each in &bond.members {
            let labels = [labels[0], labels[1], ("member", &*each.name)];
            member(scrape, &labels, bond, each);
            if let Some(port) = &each.lacp {
                lacp(scrape, &labels, port);
            }
        }
    }
}

fn member(scrape: &Scrape, labels: &Labels, bond: &BondView, member: &BondMember) {
    let is_active = bond.active == Some(member.iface);
    for (name, help, value) in [
        ("troupe_bond_member_enabled", "1 if the bond may send on the member.", member.enabled),
        ("troupe_bond_member_active", "1 for the bond's active member.", is_active),
        ("troupe_bond_member_carrier", "1 if the member has carrier.", member.link.has_carrier()),
    ] {
        scrape.gauge(name, help, labels, value);
    }
    let help = "The member's load as the rebalancer last saw it.";
    let load = bond.load_bps(member.iface) as f64 / 8.0;
    scrape.gauge("troupe_bond_member_load_bytes_per_second", help, labels, load);
    let buckets = bond.buckets_of(member.iface).count() as f64;
    scrape.gauge("troupe_bond_member_buckets", "Hash buckets that send on it.", labels, buckets);
    let help = "Times that the member went from enabled to disabled.";
    scrape.counter("troupe_bond_member_disables_total", help, labels, member.disables);
}

fn lacp(scrape: &Scrape, labels: &Labels, port: &LacpPort) {
    let collecting = u8::from(port.mux >= LacpMux::Collecting);
    let distributing = u8::from(port.mux == LacpMux::Distributing);
    let partner = port.partner.map_or(0, |partner| partner.state.bits());
    for (name, help, value) in [
        ("troupe_lacp_member_collecting", "1 if LACP lets the member receive.", collecting),
        ("troupe_lacp_member_distributing", "1 if LACP lets the member send.", distributing),
        ("troupe_lacp_member_actor_state", "Our LACP state octet.", port.actor.state.bits()),
        ("troupe_lacp_member_partner_state", "The partner's LACP state octet.", partner),
    ] {
        scrape.gauge(name, help, labels, value);
    }
    let counts = port.counters;
    for (name, help, value) in [
        ("troupe_lacp_pdus_received_total", "LACPDUs received.", counts.received),
        ("troupe_lacp_pdus_sent_total", "LACPDUs sent.", counts.sent),
        ("troupe_lacp_pdus_malformed_total", "Malformed PDUs ignored.", counts.malformed),
        ("troupe_lacp_markers_received_total", "Marker PDUs received.", counts.markers_received),
        ("troupe_lacp_markers_answered_total", "Marker PDUs answered.", counts.markers_answered),
        ("troupe_lacp_expired_total", "Times that the partner fell silent.", counts.expired),
        ("troupe_lacp_defaulted_total", "Times that the partner was given up.", counts.defaulted),
    ] {
        scrape.counter(name, help, labels, value);
    }
}

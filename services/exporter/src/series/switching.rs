//! Interfaces, drops, mirrors and MAC tables.

use std::collections::HashMap;

use troupe_config::PortType;
use troupe_views::{Iface, Snapshot, Topology};
use troupe_vocabulary::drops::{DropReason, Drops};

use super::Scrape;

fn each_interface(
    topology: &Topology,
) -> impl Iterator<Item = ([(&'static str, &str); 2], &Iface)> {
    topology.ifaces.values().map(|iface| {
        // A tunnel endpoint is on no bridge.
        let is_endpoint = matches!(iface.kind, PortType::TunnelEndpoint(_));
        let bridge = topology.bridges.get(&iface.bridge).filter(|_| !is_endpoint);
        let bridge = bridge.map_or("", |bridge| &bridge.name);
        ([("bridge", bridge), ("interface", &*iface.name)], &**iface)
    })
}

pub fn interfaces(scrape: &Scrape, topology: &Topology) {
    for (labels, iface) in each_interface(topology) {
        let help = "1 if the interface has its device.";
        scrape.gauge("troupe_interface_attached", help, &labels, iface.is_attached());
        let help = "1 if the interface's device is up and has carrier.";
        scrape.gauge("troupe_interface_up", help, &labels, iface.is_up());

        let (rx, tx) = (iface.counters.rx.traffic(), iface.counters.tx.traffic());
        let upcalls = iface.counters.upcalls.traffic().packets;
        for (name, help, value) in [
            ("troupe_interface_receive_packets_total", "Frames into the switch.", rx.packets),
            ("troupe_interface_receive_bytes_total", "Bytes into the switch.", rx.bytes),
            ("troupe_interface_transmit_packets_total", "Frames out of the switch.", tx.packets),
            ("troupe_interface_transmit_bytes_total", "Bytes out of the switch.", tx.bytes),
            ("troupe_upcalls_total", "Frames that missed the cache and were translated.", upcalls),
        ] {
            scrape.counter(name, help, &labels, value);
        }
    }
}

pub fn drops(scrape: &Scrape, topology: &Topology) {
    let record = |[bridge, interface]: [(&'static str, &str); 2], drops: &Drops, zeros: bool| {
        for &reason in DropReason::ALL {
            let packets = drops.of(reason).counter.traffic().packets;
            if packets > 0 || zeros {
                let labels = [bridge, interface, ("reason", reason.label())];
                scrape.counter("troupe_drops_total", "Dropped frames.", &labels, packets);
            }
        }
    };
    // Every reason on every interface would be most of the scrape, and nearly all zeros.
    for (labels, iface) in each_interface(topology) {
        record(labels, &iface.counters.drops, false);
    }
    record([("bridge", ""), ("interface", "")], &topology.stray_drops, true);
}

pub fn mac_tables(scrape: &Scrape, snapshot: &Snapshot) {
    let mut entries = HashMap::new();
    for (key, _) in snapshot.macs.entries(None) {
        *entries.entry(key.bridge).or_insert(0u32) += 1;
    }
    for bridge in snapshot.topology.bridges.values() {
        let labels = [("bridge", &*bridge.name)];
        let count = entries.get(&bridge.id).copied().unwrap_or(0);
        scrape.gauge("troupe_mac_entries", "Learned and static addresses.", &labels, count);
        let limit = bridge.settings.mac_table_size as f64;
        scrape.gauge("troupe_mac_entry_limit", "The size of the MAC table.", &labels, limit);
    }
}

pub fn mirrors(scrape: &Scrape, topology: &Topology) {
    for bridge in topology.bridges.values() {
        for mirror in &bridge.mirrors {
            let labels = [("bridge", &*bridge.name), ("mirror", &*mirror.config.name)];
            let copied = mirror.copied.traffic();
            scrape.counter(
                "troupe_mirror_packets_total",
                "Frames copied.",
                &labels,
                copied.packets,
            );
            scrape.counter("troupe_mirror_bytes_total", "Bytes copied.", &labels, copied.bytes);
        }
    }
}

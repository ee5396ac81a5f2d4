//! The tables of the bridges that snoop.

use troupe_views::Snapshot;

use super::scrape::Scrape;

pub fn tables(scrape: &Scrape, views: &Snapshot) {
    for bridge in views.topology.bridges.values() {
        if bridge.settings.features.snooping.is_none() {
            continue;
        }
        let (mut groups, mut routers) = (0, 0);
        for (audience, ports) in views.multicast.of(bridge.id) {
            match audience.group {
                Some(_) => groups += 1,
                None => routers += ports.len(),
            }
        }
        let labels = [("bridge", &*bridge.name)];
        scrape.gauge(
            "troupe_multicast_groups",
            "Groups with a listener, by VLAN.",
            &labels,
            groups,
        );
        let help = "Ports with a multicast router, counted for each VLAN.";
        scrape.gauge("troupe_multicast_router_ports", help, &labels, routers as f64);
    }
}

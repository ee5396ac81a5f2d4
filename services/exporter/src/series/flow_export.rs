//! sFlow, NetFlow and IPFIX.

use std::sync::atomic::Ordering::Relaxed;

use troupe_views::{Export, Snapshot};

use super::scrape::Scrape;

pub fn exports(scrape: &Scrape, views: &Snapshot) {
    for bridge in views.topology.bridges.values() {
        views.export.of(bridge.id).iter().for_each(|it| export(scrape, &bridge.name, it));
    }
}

fn export(scrape: &Scrape, bridge: &str, Export { protocol, collectors, counters, .. }: &Export) {
    let labels = [("bridge", bridge), ("protocol", protocol.label())];
    let help = "Flow records and samples exported.";
    scrape.counter("troupe_export_records_total", help, &labels, counters.records.load(Relaxed));
    let help = "Sampled or counted frames that are in no record because the exporter fell behind.";
    let lost = counters.usage.lost.load(Relaxed);
    scrape.counter("troupe_export_lost_packets_total", help, &labels, lost);
    let (help, flows) = ("Flows whose record is not due yet.", counters.cached_flows.load(Relaxed));
    scrape.gauge("troupe_export_cached_flows", help, &labels, flows as f64);
    let help = "Records exported early because the flow cache was full.";
    let overflows = counters.cache_overflows.load(Relaxed);
    scrape.counter("troupe_export_cache_overflows_total", help, &labels, overflows);
    for collector in collectors {
        let target = collector.address.to_string();
        let labels = [labels[0], labels[1], ("target", &target)];
        let (help, sent) = ("Datagrams sent to a collector.", collector.datagrams.load(Relaxed));
        scrape.counter("troupe_export_datagrams_total", help, &labels, sent);
        let help = "Datagrams that could not be sent to a collector, or that it refused.";
        scrape.counter("troupe_export_errors_total", help, &labels, collector.errors.load(Relaxed));
    }
}

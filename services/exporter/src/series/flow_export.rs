//! sFlow, NetFlow and IPFIX.

use std::sync::atomic::Ordering::Relaxed;

use troupe_views::{Export, Snapshot};

use super::sheet::Sheet;

pub fn exports(sheet: &Sheet, views: &Snapshot) {
    for bridge in views.topology.bridges.values() {
        views.export.of(bridge.id).iter().for_each(|it| export(sheet, &bridge.name, it));
    }
}

fn export(sheet: &Sheet, bridge: &str, Export { protocol, collectors, ledger, .. }: &Export) {
    let labels = [("bridge", bridge), ("protocol", protocol.label())];
    let help = "Flow records and samples exported.";
    sheet.counter("troupe_export_records_total", help, &labels, ledger.records.load(Relaxed));
    let help = "Sampled or counted frames that are in no record because the exporter fell behind.";
    let lost = ledger.usage.lost.load(Relaxed);
    sheet.counter("troupe_export_lost_packets_total", help, &labels, lost);
    let (help, flows) = ("Flows whose record is not due yet.", ledger.cached_flows.load(Relaxed));
    sheet.gauge("troupe_export_cached_flows", help, &labels, flows as f64);
    let help = "Records exported early because the flow cache was full.";
    let overflows = ledger.cache_overflows.load(Relaxed);
    sheet.counter("troupe_export_cache_overflows_total", help, &labels, overflows);
    for collector in collectors {
        let target = collector.address.to_string();
        let labels = [labels[0], labels[1], ("target", &target)];
        let (help, sent) = ("Datagrams sent to a collector.", collector.datagrams.load(Relaxed));
        sheet.counter("troupe_export_datagrams_total", help, &labels, sent);
        let help = "Datagrams that could not be sent to a collector, or that it refused.";
        sheet.counter("troupe_export_errors_total", help, &labels, collector.errors.load(Relaxed));
    }
}

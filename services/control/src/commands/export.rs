//! `troupe export`.

use std::fmt;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{or_dash, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exports {
    /// Only this bridge
    bridge: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    exports: Vec<Export>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Export {
    bridge: String,
    protocol: String,
    sampling: u32,
    records: u64,
    lost_packets: u64,
    cached_flows: u64,
    cache_overflows: u64,
    targets: Vec<Target>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Target {
    address: SocketAddr,
    datagrams: u64,
    errors: u64,
    last_error: Option<String>,
}

impl Query for Exports {
    const NAME: &str = "export";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let (topology, status) = (daemon.views.topology.load(), daemon.views.export.load());
        let bridges = select_bridges(&topology, self.bridge.as_deref())?.into_iter();
        let exports = bridges
            .flat_map(|bridge| status.of(bridge.id).iter().map(|it| Export::new(bridge, it)));
        Ok(Report { exports: exports.collect() })
    }
}

impl Export {
    fn new(bridge: &troupe_views::Bridge, export: &troupe_views::Export) -> Self {
        let targets = export.collectors.iter().map(|it| Target {
            address: it.address,
            datagrams: it.datagrams.load(Relaxed),
            errors: it.errors.load(Relaxed),
            last_error: it.last_error.load().as_deref().cloned(),
        });
        Self {
            bridge: bridge.name.clone(),
            protocol: export.protocol.label().to_owned(),
            sampling: export.sampling,
            records: export.counters.records.load(Relaxed),
            lost_packets: export.counters.usage.lost.load(Relaxed),
            cached_flows: export.counters.cached_flows.load(Relaxed),
            cache_overflows: export.counters.cache_overflows.load(Relaxed),
            targets: targets.collect(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.exports.iter().map(|it| {
            let Export { records, lost_packets, cached_flows, cache_overflows, .. } = it;
            row![
                it.bridge,
                it.protocol,
                it.sampling,
                records,
                lost_packets,
                cached_flows,
                cache_overflows
            ]
        });
        let headings =
            ["BRIDGE", "PROTOCOL", ">1 IN", ">RECORDS", ">LOST", ">CACHED", ">OVERFLOWS"];
        write_table(out, headings, rows)?;
        if self.exports.is_empty() {
            return Ok(());
        }
        writeln!(out)?;
        let rows = self.exports.iter().flat_map(|it| {
            it.targets.iter().map(|to| {
                let error = or_dash(to.last_error.as_ref());
                row![it.bridge, it.protocol, to.address, to.datagrams, to.errors, error]
            })
        });
        write_table(
            out,
            ["BRIDGE", "PROTOCOL", "TARGET", ">DATAGRAMS", ">ERRORS", "LAST ERROR"],
            rows,
        )
    }
}

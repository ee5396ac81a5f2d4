//! `troupe mirrors`.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{joined, or_dash, ranges, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mirrors {
    /// Only this bridge
    bridge: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    mirrors: Vec<Mirror>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Mirror {
    bridge: String,
    name: String,
    select_all: bool,
    select_src_port: BTreeSet<String>,
    select_dst_port: BTreeSet<String>,
    select_vlan: Vec<u16>,
    output_port: Option<String>,
    output_vlan: Option<u16>,
    packets: u64,
    bytes: u64,
}

impl Query for Mirrors {
    const NAME: &str = "mirrors";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect().await;
        let topology = daemon.views.topology.load();
        let bridges = select_bridges(&topology, self.bridge.as_deref())?.into_iter();
        let mirrors =
            bridges.flat_map(|bridge| bridge.mirrors.iter().map(|it| Mirror::new(bridge, it)));
        Ok(Report { mirrors: mirrors.collect() })
    }
}

impl Mirror {
    fn new(bridge: &troupe_views::Bridge, mirror: &troupe_views::Mirror) -> Self {
        let (config, traffic) = (mirror.config.clone(), mirror.copied.traffic());
        Self {
            bridge: bridge.name.clone(),
            name: config.name,
            select_all: config.select_all,
            select_src_port: config.select_src_port,
            select_dst_port: config.select_dst_port,
            select_vlan: config.select_vlan.iter().collect(),
            output_port: config.output_port,
            output_vlan: config.output_vlan,
            packets: traffic.packets,
            bytes: traffic.bytes,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.mirrors.iter().map(|it| {
            let [from, to] =
                [&it.select_src_port, &it.select_dst_port].map(|ports| match it.select_all {
                    true => "all".to_owned(),
                    false => or_dash((!ports.is_empty()).then(|| joined(ports, ","))),
                });
            let vlans = match it.select_vlan.is_empty() {
                true => "all".to_owned(),
                false => ranges(&it.select_vlan),
            };
            let output =
                it.output_vlan.map(|vlan| format!("VLAN {vlan}")).or(it.output_port.clone());
            row![it.bridge, it.name, from, to, vlans, or_dash(output), it.packets, it.bytes]
        });
        let headings = ["BRIDGE", "MIRROR", "FROM", "TO", "VLANS", "OUTPUT", ">PACKETS", ">BYTES"];
        write_table(out, headings, rows)
    }
}

//! `troupe mdb`.

use std::fmt;
use std::net::IpAddr;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{age, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mdb {
    /// Only this bridge
    bridge: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    entries: Vec<Entry>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Entry {
    bridge: String,
    port: String,
    vlan: u16,
    /// None for a router, which gets every group.
    group: Option<IpAddr>,
    expires_in_seconds: f64,
}

impl Query for Mdb {
    const NAME: &str = "mdb";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let (views, now) = (daemon.views.snapshot(), Time::now());
        let mut entries = Vec::new();
        for bridge in select_bridges(&views.topology, self.bridge.as_deref())? {
            for (audience, ports) in views.multicast.of(bridge.id) {
                entries.extend(ports.iter().filter_map(|(port, &until)| {
                    Some(Entry {
                        bridge: bridge.name.clone(),
                        port: views.topology.ports.get(port)?.name.clone(),
                        vlan: audience.vlan,
                        group: audience.group,
                        expires_in_seconds: (until - now).as_secs_f64(),
                    })
                }));
            }
        }
        Ok(Report { entries })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.entries.iter().map(|entry| {
            let group = entry.group.map_or("router".to_owned(), |group| group.to_string());
            row![entry.bridge, entry.port, entry.vlan, group, age(entry.expires_in_seconds)]
        });
        write_table(out, ["BRIDGE", "PORT", ">VLAN", "GROUP", ">EXPIRES"], rows)
    }
}

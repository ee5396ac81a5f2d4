//! `troupe drops`.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::notation::{Ports, format_key};
use crate::table::{age, or_dash, printable, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Drops {
    /// Only this bridge
    bridge: Option<String>,
    /// Only reasons that applied this recently, such as 30s or 5m
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    since: Option<Duration>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    /// The most recent first.
    drops: Vec<Drop>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Drop {
    bridge: Option<String>,
    interface: Option<String>,
    reason: String,
    meaning: String,
    packets: u64,
    bytes: u64,
    age_seconds: f64,
    /// The key of a recent victim, unless the frames were lost before anybody parsed them.
    sample: Option<String>,
}

impl Query for Drops {
    const NAME: &str = "drops";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect_with_losses().await;
        let (topology, now) = (daemon.views.topology.load(), Time::now());
        let mut places = Vec::new();
        for bridge in select_bridges(&topology, self.bridge.as_deref())? {
            let ifaces = topology.ifaces_of(bridge);
            places
                .extend(ifaces.map(|it| (Some(&bridge.name), Some(&it.name), &it.counters.drops)));
        }
        if self.bridge.is_none() {
            let endpoints = topology.endpoints.values().filter_map(|id| topology.ifaces.get(id));
            places.extend(endpoints.map(|it| (None, Some(&it.name), &it.counters.drops)));
            places.push((None, None, &topology.stray_drops));
        }

        let mut drops = Vec::new();
        for (bridge, interface, accounts) in places {
            for &reason in DropReason::ALL {
                let account = accounts.of(reason);
                let (traffic, age) = (account.counter.traffic(), now - account.counter.last_used());
                if traffic.packets == 0 || self.since.is_some_and(|since| age > since) {
                    continue;
                }
                drops.push(Drop {
                    bridge: bridge.cloned(),
                    interface: interface.cloned(),
                    reason: reason.label().to_owned(),
                    meaning: reason.meaning().to_owned(),
                    packets: traffic.packets,
                    bytes: traffic.bytes,
                    age_seconds: age.as_secs_f64(),
                    sample: account
                        .sample()
                        .map(|key| format_key(&key, None, Ports::Named(&topology))),
                });
            }
        }
        drops.sort_by(|a, b| a.age_seconds.total_cmp(&b.age_seconds));
        Ok(Report { drops })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.drops.is_empty() {
            return writeln!(out, "No frame was dropped.");
        }
        let rows = self.drops.iter().map(|drop| {
            let (bridge, interface) =
                (or_dash(drop.bridge.as_ref()), or_dash(drop.interface.as_ref()));
            row![bridge, interface, drop.reason, drop.packets, age(drop.age_seconds), drop.meaning]
        });
        let mut table = String::new();
        let headings = ["BRIDGE", "INTERFACE", "REASON", ">PACKETS", ">LAST", "WHY"];
        write_table(&mut table, headings, rows)?;
        let samples = std::iter::once(&None).chain(self.drops.iter().map(|drop| &drop.sample));
        for (line, sample) in table.lines().zip(samples) {
            writeln!(out, "{line}")?;
            if let Some(sample) = sample {
                writeln!(out, "    {}", printable(sample))?;
            }
        }
        Ok(())
    }
}

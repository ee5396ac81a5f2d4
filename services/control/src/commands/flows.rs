//! `troupe flows`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Query;
use crate::Daemon;
use crate::daemon::find_bridge;
use crate::notation::{Ports, format_actions, format_key};
use crate::table::{age, printable};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flows {
    /// Only the flows of frames that enter this bridge
    pub bridge: Option<String>,
    /// Print the datapath's port numbers instead of names
    #[arg(long)]
    #[serde(default)]
    pub no_names: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub flows: Vec<Flow>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Flow {
    pub in_port: Option<String>,
    pub key: String,
    pub actions: String,
    pub drop_reason: Option<String>,
    pub packets: u64,
    pub bytes: u64,
    /// None before the flow's first frame.
    pub idle_seconds: Option<f64>,
}

impl Query for Flows {
    const NAME: &str = "flows";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect().await;
        let mut cached = daemon.mailboxes.installers.list().await;
        let topology = daemon.views.topology.load();
        if let Some(name) = &self.bridge {
            let bridge = find_bridge(&topology, name)?.id;
            cached.retain(|flow| {
                topology.ifaces.get(&flow.key.iface()).is_some_and(|iface| iface.bridge == bridge)
            });
        }
        let ports = if self.no_names { Ports::Numbered } else { Ports::Named(&topology) };
        let describe = |flow: troupe_mail::CachedFlow| Flow {
            in_port: topology.ifaces.get(&flow.key.iface()).map(|iface| iface.name.clone()),
            key: format_key(&flow.key, Some(&flow.mask), ports),
            actions: format_actions(&flow.actions, &flow.key, ports),
            drop_reason: flow.drop.map(|reason| reason.label().to_owned()),
            packets: flow.traffic.packets,
            bytes: flow.traffic.bytes,
            idle_seconds: flow.idle.map(|idle| idle.as_secs_f64()),
        };
        let mut flows: Vec<_> = cached.into_iter().map(describe).collect();
        flows.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        Ok(Report { flows })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Flow { key, actions, drop_reason, packets, bytes, idle_seconds, .. } in &self.flows {
            let used = idle_seconds.map_or("never".to_owned(), age);
            let reason = drop_reason.as_ref().map_or(String::new(), |label| format!(" ({label})"));
            let line =
                format!("{key}, packets:{packets}, bytes:{bytes}, used:{used}, actions:{actions}");
            writeln!(out, "{}{reason}", printable(&line))?;
        }
        Ok(())
    }
}

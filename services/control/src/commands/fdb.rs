//! `troupe fdb`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_mail::LearnerMessage;
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::daemon::{find_bridge, select_bridges};
use crate::table::{age, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fdb {
    /// Only this bridge
    pub bridge: Option<String>,
    /// Forget the learned addresses first
    #[arg(long)]
    #[serde(default)]
    pub flush: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub entries: Vec<Entry>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub bridge: String,
    pub port: String,
    pub vlan: u16,
    pub mac: String,
    #[serde(rename = "static")]
    pub is_static: bool,
    /// Since the last frame from the address; none for a static entry.
    pub age_seconds: Option<f64>,
}

impl Query for Fdb {
    const NAME: &str = "fdb";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let topology = daemon.views.topology.load();
        if self.flush {
            let bridge = self.bridge.as_deref().map(|name| find_bridge(&topology, name));
            let bridge = bridge.transpose()?.map(|bridge| bridge.id);
            daemon.mailboxes.learner.ask(|done| LearnerMessage::Flush { bridge, done }).await?;
        }
        daemon.collect().await;
        let now = Time::now();
        let mut entries = Vec::new();
        for bridge in select_bridges(&topology, self.bridge.as_deref())? {
            let mut table = daemon.views.macs.entries(Some(bridge.id));
            table.sort_by_key(|(key, _)| *key);
            entries.extend(table.into_iter().filter_map(|(key, entry)| {
                let age = now - entry.activity.last_used();
                Some(Entry {
                    bridge: bridge.name.clone(),
                    port: topology.ports.get(&entry.port)?.name.clone(),
                    vlan: key.vlan,
                    mac: key.mac.to_string(),
                    is_static: entry.is_static,
                    age_seconds: (!entry.is_static).then_some(age.as_secs_f64()),
                })
            }));
        }
        Ok(Report { entries })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.entries.iter().map(|entry| {
            let age = entry.age_seconds.map_or("static".to_owned(), age);
            row![entry.bridge, entry.port, entry.vlan, entry.mac, age]
        });
        write_table(out, ["BRIDGE", "PORT", ">VLAN", "MAC", ">AGE"], rows)
    }
}

//! `troupe rules`.

use std::cmp::Reverse;
use std::fmt;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use troupe_vocabulary::openflow::{FlowFilter, FlowStats};
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{printable, row, write_sections, write_table};

/// A report is built whole in the daemon's memory, at about 600 bytes a rule.
const MAX_RULES: usize = 250_000;

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    /// Only this bridge
    bridge: Option<String>,
    /// Only this table
    #[arg(long)]
    table: Option<u8>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    bridges: Vec<Bridge>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Bridge {
    name: String,
    /// The rules are set aside while no controller is connected.
    standalone_fallback: bool,
    /// By table, and then in the order in which they are tried.
    rules: Vec<Rule>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Rule {
    table: u8,
    priority: u16,
    /// Text, because many JSON readers cannot hold 64 bits.
    cookie: String,
    #[serde(rename = "match")]
    pattern: String,
    actions: String,
    packets: u64,
    bytes: u64,
    age_seconds: f64,
    idle_timeout: u16,
    hard_timeout: u16,
}

impl From<FlowStats> for Rule {
    fn from(stats: FlowStats) -> Self {
        Self {
            table: stats.table,
            priority: stats.priority,
            cookie: format!("{:#x}", stats.cookie),
            pattern: stats.pattern.to_string(),
            actions: stats.instructions.to_string(),
            packets: stats.traffic.packets,
            bytes: stats.traffic.bytes,
            age_seconds: stats.age.as_secs_f64(),
            idle_timeout: stats.idle_timeout,
            hard_timeout: stats.hard_timeout,
        }
    }
}

impl Query for Rules {
    const NAME: &str = "rules";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect().await;
        let (views, now) = (daemon.views.snapshot(), Time::now());
        let filter = FlowFilter { table: self.table, ..FlowFilter::default() };
        let (mut bridges, mut total) = (Vec::new(), 0);
        for bridge in select_bridges(&views.topology, self.bridge.as_deref())? {
            let Some(pipeline) = views.pipelines.bridges.get(&bridge.id) else { continue };
            let mut rules = Vec::new();
            for step in pipeline.dump(&filter) {
                total += step.len();
                ensure!(
                    total <= MAX_RULES,
                    "there are over {MAX_RULES} rules; name a bridge or a --table, \
                     or use `ovs-ofctl dump-flows`, which has no limit"
                );
                rules.extend(step.iter().map(|rule| Rule::from(rule.stats(now))));
                tokio::task::yield_now().await;
            }
            let rank = |rule: &Rule| (rule.table, Reverse(rule.priority));
            rules.sort_unstable_by(|a, b| (rank(a), &a.pattern).cmp(&(rank(b), &b.pattern)));
            let standalone_fallback = pipeline.is_bypassed(&bridge.settings.openflow);
            bridges.push(Bridge { name: bridge.name.clone(), standalone_fallback, rules });
        }
        Ok(Report { bridges })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(out, &self.bridges, "There is no bridge.")
    }
}

impl fmt::Display for Bridge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "bridge {}", printable(&self.name))?;
        if self.standalone_fallback {
            write!(out, ": a learning switch, whatever its rules, until a controller connects")?;
        }
        writeln!(out)?;
        let rows = self.rules.iter().map(|rule| {
            let pattern = if rule.pattern.is_empty() { "any" } else { &rule.pattern };
            row![rule.table, rule.priority, rule.cookie, rule.packets, pattern, rule.actions]
        });
        write_table(out, [">TABLE", ">PRIORITY", "COOKIE", ">PACKETS", "MATCH", "ACTIONS"], rows)
    }
}

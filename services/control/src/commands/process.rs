//! `troupe log-level` and `troupe reload`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Done, Query};
use crate::Daemon;

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LogLevel {
    /// The new level, which lasts until the daemon ends
    #[arg(value_parser = ["off", "error", "warn", "info", "debug", "trace"], ignore_case = true)]
    level: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    level: String,
}

impl Query for LogLevel {
    const NAME: &str = "log-level";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        if let Some(level) = self.level {
            daemon.process.set_log_level(level.parse()?);
        }
        Ok(Report { level: daemon.process.log_level().to_string() })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.level)
    }
}

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reload {}

impl Query for Reload {
    const NAME: &str = "reload";
    type Report = Done;

    async fn answer(self, daemon: &Daemon) -> Result<Done> {
        daemon.process.reload().await.map(|()| Done {})
    }
}

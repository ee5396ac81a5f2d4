//! `troupe actors`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Query;
use crate::Daemon;
use crate::table::{row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Actors {}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub actors: Vec<Actor>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Actor {
    pub actor: String,
    pub id: String,
    pub queue_depth: usize,
    pub messages: u64,
    pub shed_messages: u64,
    pub restarts: u64,
}

impl Query for Actors {
    const NAME: &str = "actors";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let actors = daemon.registry.actors().into_iter().map(|status| Actor {
            actor: status.kind.to_owned(),
            id: status.instance.clone(),
            queue_depth: status.depth(),
            messages: status.handled(),
            shed_messages: status.shed(),
            restarts: status.restarts(),
        });
        Ok(Report { actors: actors.collect() })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.actors.iter().map(|it| {
            row![it.actor, it.id, it.queue_depth, it.messages, it.shed_messages, it.restarts]
        });
        write_table(out, ["ACTOR", "ID", ">QUEUED", ">HANDLED", ">SHED", ">RESTARTS"], rows)
    }
}

//! Ranges and conflicts, checked on the model so that every source of configuration gets them.

mod bond;
mod bridge;
mod features;
mod names;
mod openflow;
mod port;
mod taken;

use std::time::Duration;

use taken::Taken;

use crate::checks::{at_most, duration, each, socket_path, within};
use crate::error::{Result, ensure};
use crate::{ActorCounts, Config, DaemonSettings, MAX_ACTORS};

const MAX_BRIDGES: usize = 1_000;
const MAX_FLOW_LIMIT: usize = 10_000_000;
impl Config {
    /// Finds the first setting that is out of range or in conflict, in linear time.
    pub fn validate(&self) -> Result {
        daemon(&self.daemon).map_err(|error| error.under("daemon"))?;
        actors(&self.actors).map_err(|error| error.under("actors"))?;
        self.ssl.iter().try_for_each(openflow::ssl).map_err(|error| error.under("ssl"))?;
        at_most("bridge", self.bridges.len(), MAX_BRIDGES)?;
        let mut taken = Taken::default();
        each("bridge", &self.bridges, |it| Some(&it.name), |it| bridge::check(it, self, &mut taken))
    }
}

fn daemon(daemon: &DaemonSettings) -> Result {
    ensure!(!daemon.run_dir.as_os_str().is_empty(), "run_dir", "must not be empty");
    socket_path(&daemon.run_dir.join("troupe.ctl")).map_err(|error| error.under("run_dir"))?;
    within("flow_limit", daemon.flow_limit, 0..=MAX_FLOW_LIMIT)?;
    duration("max_idle", daemon.max_idle, Duration::from_millis(100))
}

fn actors(actors: &ActorCounts) -> Result {
    within("upcall_handlers", actors.upcall_handlers, 1..=MAX_ACTORS)?;
    within("kflow_installers", actors.kflow_installers, 1..=MAX_ACTORS)?;
    within("openflow_threads", actors.openflow_threads, 1..=MAX_ACTORS)
}

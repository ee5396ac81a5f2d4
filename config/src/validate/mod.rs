//! Ranges and conflicts, checked on the model so that every source of configuration gets them.

mod bond;
mod bridge;
mod names;
mod openflow;
mod port;

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use humantime::format_duration;

use crate::error::{Result, ensure};
use crate::{ActorCounts, Config, ControllerTarget, DaemonSettings, MacAddr};

const MAX_BRIDGES: usize = 1_000;
const MAX_ACTORS: usize = 64;
const MAX_FLOW_LIMIT: usize = 10_000_000;
/// Bounds every timer, so that no deadline can overflow.
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);
/// What `sockaddr_un` holds.
const MAX_SOCKET_PATH: usize = 107;

/// What no two parts of a configuration may share.
#[derive(Default)]
struct Taken<'a> {
    names: names::Names<'a>,
    datapath_ids: HashMap<u64, &'a str>,
    listeners: HashSet<&'a ControllerTarget>,
    tunnels: port::Tunnels<'a>,
}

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

/// Checks every element of the list under `key`.
pub(crate) fn each<'a, T>(
    key: &str,
    items: &'a [T],
    name: fn(&T) -> Option<&str>,
    mut check: impl FnMut(&'a T) -> Result,
) -> Result {
    items.iter().enumerate().try_for_each(|(index, item)| {
        check(item).map_err(|error| error.in_item(index, name(item)).under(key))
    })
}

pub(crate) fn within<T: PartialOrd + Display>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result {
    let (least, most) = (range.start(), range.end());
    ensure!(range.contains(&value), key, "must be from {least} to {most}, not {value}");
    Ok(())
}

pub(crate) fn at_most(key: &str, count: usize, limit: usize) -> Result {
    ensure!(count <= limit, key, "there are {count}, and the limit is {limit}");
    Ok(())
}

pub(crate) fn duration(key: &str, value: Duration, least: Duration) -> Result {
    let is_in_range = (least..=MAX_DURATION).contains(&value);
    let [least, most, value] = [least, MAX_DURATION, value].map(format_duration);
    ensure!(is_in_range, key, "must be from {least} to {most}, not {value}");
    Ok(())
}

pub(crate) fn unicast(key: &str, mac: Option<MacAddr>) -> Result {
    let Some(mac) = mac else { return Ok(()) };
    ensure!(!mac.is_multicast(), key, "{mac} is a multicast address: its first byte is odd");
    ensure!(mac != MacAddr::ZERO, key, "must not be all zeros");
    Ok(())
}

fn socket_path(path: &Path) -> Result {
    let bytes = path.as_os_str().as_encoded_bytes();
    if bytes.len() > MAX_SOCKET_PATH || bytes.contains(&0) {
        let rule = format!("a socket's path has at most {MAX_SOCKET_PATH} bytes and no NUL");
        return Err(format!("there can be no socket at {path:?}: {rule}").into());
    }
    Ok(())
}

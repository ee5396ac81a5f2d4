//! The running switch, as commands see it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::future::LocalBoxFuture;
use tracing::level_filters::LevelFilter;
use troupe_datapath::Datapath;
use troupe_mail::{Mailboxes, ReconcilerMessage, rank};
use troupe_runtime::Registry;
use troupe_views::{Bridge, ControllerStatus, Iface, Topology, View, Views};

use crate::Change;

/// Past this, slightly old counters serve an operator better than none.
const COLLECT_LIMIT: Duration = Duration::from_secs(3);
/// A longer list of names would bury the message.
const MAX_NAMES_SHOWN: usize = 12;

/// What only the binary can do.
pub trait Process: Send + Sync {
    fn log_level(&self) -> LevelFilter;
    fn set_log_level(&self, level: LevelFilter);
    /// The absolute path of the configuration file, if there is one.
    fn config_file(&self) -> Option<PathBuf>;
    /// Does what SIGHUP does, and ends when that is in effect.
    fn reload(&self) -> LocalBoxFuture<'static, Result<()>>;
    /// Applies a change to the desired state, and ends when that is in effect.
    fn change(&self, change: Change, is_saved: bool) -> LocalBoxFuture<'static, Result<()>>;
    /// Does what SIGTERM does. With `cleanup`, also removes what troupe made on the host.
    fn exit(&self, cleanup: bool);
}

#[derive(Clone)]
pub struct Daemon {
    pub views: Views,
    pub controllers: View<Vec<ControllerStatus>>,
    pub mailboxes: Mailboxes<rank::Client>,
    pub registry: Registry,
    pub datapath: Arc<dyn Datapath>,
    pub process: Arc<dyn Process>,
}

impl Daemon {
    /// Brings the counters up to date with what cached flows have carried.
    pub(crate) async fn collect(&self) {
        _ = tokio::time::timeout(COLLECT_LIMIT, self.mailboxes.installers.collect()).await;
    }

    /// The same, and also with the drops that only the kernel has seen.
    pub(crate) async fn collect_with_losses(&self) {
        let counted = self.mailboxes.reconciler.ask(ReconcilerMessage::CountLosses);
        _ = futures::join!(self.collect(), tokio::time::timeout(COLLECT_LIMIT, counted));
    }
}

/// Finds what the user named, or says what there is instead.
pub fn find<'a, T>(
    kind: &str,
    wanted: &str,
    candidates: impl IntoIterator<Item = (&'a str, T)>,
) -> Result<T> {
    let mut names = Vec::new();
    for (name, candidate) in candidates {
        if name == wanted {
            return Ok(candidate);
        }
        names.push(name);
    }
    names.sort_by_cached_key(|name| (strsim::levenshtein(name, wanted), *name));
    let advice = match &names[..] {
        [] => "there is none".to_owned(),
        [nearest, ..] if names.len() > MAX_NAMES_SHOWN => format!("the nearest is {nearest:?}"),
        _ => {
            let quoted: Vec<_> = names.iter().map(|name| format!("{name:?}")).collect();
            format!("choose from {}", quoted.join(", "))
        }
    };
    Err(anyhow!("no {kind} is named {wanted:?}; {advice}"))
}

pub fn find_bridge<'a>(topology: &'a Topology, name: &str) -> Result<&'a Bridge> {
    find("bridge", name, topology.bridges.values().map(|bridge| (&*bridge.name, &**bridge)))
}

pub fn find_iface<'a>(topology: &'a Topology, name: &str) -> Result<&'a Iface> {
    find("interface", name, topology.ifaces.values().map(|iface| (&*iface.name, &**iface)))
}

/// The bridge of that name, or all of them in the order of their names.
pub fn select_bridges<'a>(topology: &'a Topology, name: Option<&str>) -> Result<Vec<&'a Bridge>> {
    let mut bridges: Vec<_> = match name {
        Some(name) => vec![find_bridge(topology, name)?],
        None => topology.bridges.values().map(|bridge| &**bridge).collect(),
    };
    bridges.sort_by_key(|bridge| &bridge.name);
    Ok(bridges)
}

//! The life of the daemon: start, reloads and exit.

mod database;
mod datapaths;
#[cfg(debug_assertions)]
mod faults;
mod host;
mod requests;
mod run_dir;
mod saved_ports;
mod source;
mod switch;
mod systemd;
mod workers;

use std::path::Path;
use std::pin::pin;

use anyhow::{Context, Result, anyhow};
use futures::{FutureExt, StreamExt};
use troupe_config::{Config, DatapathKind};
use troupe_control::ControlSocket;
use troupe_ovsdb::{DaemonRequest, Database, Start, StockNames};
use troupe_runtime::{Mailbox, Registry, Reply, Spawner};
use troupe_store::Store;

use requests::{Request, Requests};
use run_dir::RunDir;
pub use source::Source;
use switch::Switch;

pub fn run(source: Source) -> Result<()> {
    let config = source.load()?;
    host::require_privileges()?;
    host::raise_descriptor_limit();
    let run_dir = RunDir::lock(&config.daemon.run_dir)?;
    if let Some(pid) = run_dir.unclean_pid {
        tracing::warn!(
            "the last daemon (pid {pid}) did not stop cleanly: it crashed or was killed; \
             carrying on from what it had saved"
        );
    }
    actix::System::new().block_on(async {
        let spawner =
            Spawner { registry: Registry::default(), supervisor: Mailbox::new("supervisor", 0) };
        let mut given_up = troupe_supervisor::start(&spawner, &actix::Arbiter::current());
        let life = pin!(live(config, &source, spawner, &run_dir));
        tokio::select! {
            outcome = life => outcome,
            Some(reason) = given_up.next() => Err(anyhow!("giving up: {reason}")),
        }
    })
}

async fn live(config: Config, source: &Source, spawner: Spawner, locked: &RunDir) -> Result<()> {
    let (mut requests, requester) = Requests::listen(source.file())?;
    // Whatever can be refused comes before the first change to the host's network.
    let socket = ControlSocket::bind(&config.daemon.run_dir)?;
    let exporter = troupe_exporter::install()?;
    exporter.listen(config.metrics)?;

    #[cfg(debug_assertions)]
    faults::listen(spawner.registry.clone())?;
    actix::spawn(systemd::feed_watchdog(spawner.registry.clone()));

    let run_dir = config.daemon.run_dir.clone();
    let database = source.database().map(|remote| {
        let thread = troupe_supervisor::new_thread("ovsdb");
        let (database, daemon_requests) =
            Database::start(&spawner, &thread, remote.clone(), config.clone());
        requests.daemon_requests = daemon_requests.boxed();
        database
    });
    let (start, stock_names) = match source.database() {
        None => (Start { datapath: config.daemon.datapath, config, ofports: None }, None),
        Some(remote) => match database::first_reading(&mut requests, &socket, remote).await? {
            Some(start) => (start, Some(StockNames::claim(&run_dir).await?)),
            None => return Ok(()),
        },
    };
    let mut switch = Switch::start(start, source, spawner, exporter).await?;
    switch.serve(&socket, requester)?;
    database.iter().for_each(|database| database.attach(switch.wiring()));
    systemd::ready();
    tracing::info!("ready");
    loop {
        match requests.next().await {
            Request::Reload(done) => reload(&mut switch, source, database.as_ref(), done).await,
            Request::Change { done, .. } if database.is_some() => {
                _ = done.send(Err(anyhow!(database::USE_VSCTL)))
            }
            Request::Change { change, is_saved, done } => {
                _ = done.send(switch.change(change, is_saved).await)
            }
            Request::DaemonRequest(DaemonRequest::Start(_)) => {}
            Request::DaemonRequest(DaemonRequest::Resize(counts, done)) => {
                switch.resize(counts).await;
                _ = done.send(());
            }
            Request::DaemonRequest(DaemonRequest::Restart(datapath, refusal)) => {
                if let Some(obstacle) = datapaths::obstacle_to(datapath, &run_dir) {
                    _ = refusal.send(obstacle);
                    continue;
                }
                tracing::info!(
                    "every bridge asks for the {datapath} datapath; starting again on it"
                );
                switch.stop(false).await;
                drop(stock_names);
                locked.remove_pid_file();
                return Err(database::start_again());
            }
            Request::Exit { cleanup } => {
                systemd::stopping();
                database.iter().for_each(Database::stop);
                switch.stop(cleanup).await;
                if cleanup {
                    Store::remove(&run_dir).context("cannot remove the saved state")?;
                    tracing::info!(
                        "stopped, and removed the ports, the datapath and the saved state"
                    );
                } else {
                    tracing::info!(
                        "stopped; the datapath stays for a restart, or for `troupe cleanup`"
                    );
                }
                return Ok(());
            }
        }
    }
}

async fn reload(
    switch: &mut Switch,
    source: &Source,
    database: Option<&Database>,
    done: Option<Reply<Result<()>>>,
) {
    systemd::reloading();
    let conclude = |outcome: Result<()>| {
        match &outcome {
            Ok(()) => tracing::info!("reloaded the configuration"),
            Err(error) => tracing::error!("not reloaded, and nothing changed: {error:#}"),
        }
        systemd::ready();
        _ = done.map(|done| done.send(outcome));
    };
    let config =
        source.load_again().and_then(|config| switch.begin_reload(&config).map(|()| config));
    match (config, database) {
        (Err(error), _) => conclude(Err(error)),
        (Ok(config), None) => conclude(switch.finish_reload(config).await),
        // Not awaited here, since the client may have a request to make first.
        (Ok(config), Some(database)) => {
            actix::spawn(database.rebase(config).map(|()| conclude(Ok(()))));
        }
    }
}

/// Removes what a daemon on `run_dir` has left.
pub fn cleanup(run_dir: &Path) -> Result<()> {
    host::require_privileges()?;
    let locked = RunDir::lock(run_dir)?;
    let mut removed = Vec::new();
    for kind in DatapathKind::ALL {
        removed.extend(datapaths::remove(kind, run_dir)?);
    }
    if Store::remove(run_dir).context("cannot remove the saved state")? {
        removed.push("the saved state".to_owned());
    }
    removed.iter().for_each(|what| println!("removed {what}"));
    locked.remove(!removed.is_empty());
    Ok(())
}

//! What signals, control commands and the database ask of the process as a whole.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use futures::future::LocalBoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tracing::level_filters::LevelFilter;
use troupe_control::Change;
use troupe_ovsdb::DaemonRequest;
use troupe_runtime::Reply;

pub enum Request {
    Reload(Option<Reply<Result<()>>>),
    Change { change: Change, is_saved: bool, done: Reply<Result<()>> },
    Exit { cleanup: bool },
    DaemonRequest(DaemonRequest),
}

pub struct Requests {
    hangup: Signal,
    interrupt: Signal,
    terminate: Signal,
    commands: mpsc::Receiver<Request>,
    exits: mpsc::Receiver<bool>,
    /// The database client's, if there is one.
    pub daemon_requests: BoxStream<'static, DaemonRequest>,
}

/// The control socket's way to make requests.
pub struct Requester {
    config_file: Option<PathBuf>,
    commands: mpsc::Sender<Request>,
    exits: mpsc::Sender<bool>,
}

impl Requests {
    pub fn listen(config_file: Option<PathBuf>) -> Result<(Self, Requester)> {
        let (commands, exits) = (mpsc::channel(1), mpsc::channel(1));
        let requests = Self {
            hangup: signal(SignalKind::hangup())?,
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            commands: commands.1,
            exits: exits.1,
            daemon_requests: stream::pending().boxed(),
        };
        Ok((requests, Requester { config_file, commands: commands.0, exits: exits.0 }))
    }

    pub async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.hangup.recv() => Request::Reload(None),
            _ = self.interrupt.recv() => Request::Exit { cleanup: true },
            _ = self.terminate.recv() => Request::Exit { cleanup: false },
            Some(request) = self.commands.recv() => request,
            Some(cleanup) = self.exits.recv() => Request::Exit { cleanup },
            Some(demand) = self.daemon_requests.next() => Request::DaemonRequest(demand),
        }
    }
}

impl Requester {
    fn ask(
        &self,
        request: impl FnOnce(Reply<Result<()>>) -> Request,
    ) -> LocalBoxFuture<'static, Result<()>> {
        let (commands, (done, outcome)) = (self.commands.clone(), oneshot::channel());
        let request = request(done);
        async move {
            _ = commands.send(request).await;
            outcome.await.map_err(|_| anyhow!("the daemon is stopping"))?
        }
        .boxed_local()
    }
}

impl troupe_control::Process for Requester {
    fn log_level(&self) -> LevelFilter {
        crate::logging::level()
    }

    fn set_log_level(&self, level: LevelFilter) {
        crate::logging::set_level(level);
    }

    fn config_file(&self) -> Option<PathBuf> {
        self.config_file.clone()
    }

    fn reload(&self) -> LocalBoxFuture<'static, Result<()>> {
        self.ask(|done| Request::Reload(Some(done)))
    }

    fn change(&self, change: Change, is_saved: bool) -> LocalBoxFuture<'static, Result<()>> {
        self.ask(|done| Request::Change { change, is_saved, done })
    }

    fn exit(&self, cleanup: bool) {
        // A full queue holds an earlier request to exit.
        _ = self.exits.try_send(cleanup);
    }
}

//! What signals and control commands ask of the process as a whole.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tracing::level_filters::LevelFilter;
use troupe_messages::actor::Reply;

pub enum Request {
    Reload(Option<Reply<Result<()>>>),
    Exit { cleanup: bool },
}

pub struct Requests {
    hangup: Signal,
    interrupt: Signal,
    terminate: Signal,
    reloads: mpsc::Receiver<Reply<Result<()>>>,
    exits: mpsc::Receiver<bool>,
}

/// The control socket's way to make requests.
pub struct Requester {
    config_file: Option<PathBuf>,
    reloads: mpsc::Sender<Reply<Result<()>>>,
    exits: mpsc::Sender<bool>,
}

impl Requests {
    pub fn listen(config_file: Option<PathBuf>) -> Result<(Self, Requester)> {
        let (reloads, exits) = (mpsc::channel(1), mpsc::channel(1));
        let requests = Self {
            hangup: signal(SignalKind::hangup())?,
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            reloads: reloads.1,
            exits: exits.1,
        };
        Ok((requests, Requester { config_file, reloads: reloads.0, exits: exits.0 }))
    }

    pub async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.hangup.recv() => Request::Reload(None),
            _ = self.interrupt.recv() => Request::Exit { cleanup: true },
            _ = self.terminate.recv() => Request::Exit { cleanup: false },
            Some(done) = self.reloads.recv() => Request::Reload(Some(done)),
            Some(cleanup) = self.exits.recv() => Request::Exit { cleanup },
        }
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
        let (reloads, (done, outcome)) = (self.reloads.clone(), oneshot::channel());
        async move {
            _ = reloads.send(done).await;
            outcome.await.map_err(|_| anyhow!("the daemon is stopping"))?
        }
        .boxed_local()
    }

    fn exit(&self, cleanup: bool) {
        // A full queue holds an earlier request to exit.
        _ = self.exits.try_send(cleanup);
    }
}

//! One configured target: the attempts to connect to it, or the listener on it.

use std::io;
use std::time::Duration;

use futures::FutureExt;
use futures::future::RemoteHandle;
use troupe_config::ControllerTarget::{self, *};
use troupe_mail::rank;
use troupe_runtime::Sender;
use troupe_runtime::socket_file::SocketFile;
use troupe_views::{Bridge, ControllerState, ControllerStatus, Topology};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::time::Time;

use super::Report;
use crate::tls::Credentials;
use crate::transport::{Listener, Security, Socket};

const FIRST_BACKOFF: Duration = Duration::from_millis(250);
/// Long enough for a lost SYN to be sent twice more.
const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// After a failed accept, such as for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EndpointId(pub(super) u64);

pub struct Endpoint {
    id: EndpointId,
    pub bridge: BridgeId,
    pub bridge_name: String,
    pub target: ControllerTarget,
    pub is_management: bool,
    reports: Sender<rank::Client, Report>,
    state: ControllerState,
    since: Time,
    last_connection: Option<(Time, Time)>,
    last_error: Option<String>,
    backoff: Duration,
    /// The attempt, the wait or the listener, which ends when this is dropped.
    task: Option<RemoteHandle<()>>,
    file: Option<SocketFile>,
}

impl Endpoint {
    pub fn new(
        id: EndpointId,
        bridge: &Bridge,
        target: ControllerTarget,
        is_management: bool,
        reports: Sender<rank::Client, Report>,
    ) -> Self {
        Self {
            id,
            bridge: bridge.id,
            bridge_name: bridge.name.clone(),
            target,
            is_management,
            reports,
            state: ControllerState::Trying,
            since: Time::now(),
            last_connection: None,
            last_error: None,
            backoff: Duration::ZERO,
            task: None,
            file: None,
        }
    }

    pub fn is_outgoing(&self) -> bool {
        self.target.is_outgoing()
    }

    pub fn uses_tls(&self) -> bool {
        matches!(self.target, Ssl { .. } | ListenSsl(_))
    }

    /// Starts to connect, or listens. A relative path is in the run directory.
    pub fn attempt(&mut self, topology: &Topology) -> io::Result<()> {
        if self.uses_tls() {
            Credentials::read(topology.ssl.as_deref())?.acceptor()?;
        }
        match self.target.clone() {
            Tcp { host, port } => {
                self.connect(async move { Socket::connect_tcp(&host, port, Security::Plain).await })
            }
            Ssl { host, port } => self.connect(async move {
                Socket::connect_tcp(&host, port, Security::TlsClient { host: host.clone() }).await
            }),
            Unix(path) => {
                let path = topology.daemon.run_dir.join(path);
                self.connect(async move { Socket::connect_unix(&path).await });
            }
            ListenTcp(address) => self.listen(Listener::tcp(address, Security::Plain)?),
            ListenSsl(address) => self.listen(Listener::tcp(address, Security::TlsServer)?),
            ListenUnix(path) => {
                // The management socket's path has the run directory in it already.
                let path =
                    if self.is_management { path } else { topology.daemon.run_dir.join(path) };
                let (listener, file) = Listener::unix(&path)?;
                self.file = Some(file);
                self.listen(listener);
            }
        }
        Ok(())
    }

    fn connect(&mut self, attempt: impl Future<Output = io::Result<Socket>> + 'static) {
        let endpoint = self.id;
        self.report(async move {
            match tokio::time::timeout(CONNECT_LIMIT, attempt).await {
                Ok(Ok(socket)) => Report::Connected { endpoint, socket },
                Ok(Err(error)) => Report::Unreachable { endpoint, why: error.to_string() },
                Err(_) => {
                    Report::Unreachable { endpoint, why: "the attempt to connect timed out".into() }
                }
            }
        });
    }

    fn listen(&mut self, listener: Listener) {
        (self.state, self.since, self.last_error) = (ControllerState::Listening, Time::now(), None);
        let (endpoint, reports) = (self.id, self.reports.clone());
        self.run(async move {
            loop {
                match listener.accept().await {
                    Ok(socket) => reports.deliver(Report::Connected { endpoint, socket }).await,
                    Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
                }
            }
        });
    }

    /// Logs a fault, unless it is the last one again.
    pub fn note_fault(&mut self, why: String) {
        if self.last_error.as_ref() != Some(&why) {
            let (bridge, target) = (&self.bridge_name, self.target.to_string());
            tracing::warn!(?bridge, ?target, ?why, "no OpenFlow connection");
        }
        self.last_error = Some(why);
    }

    /// A controller that accepts connections only to drop them does not reset the back-off.
    pub fn note_disconnection(&mut self, made: Time) {
        (self.since, self.last_error) = (Time::now(), None);
        self.last_connection = Some((made, self.since));
        if self.since - made >= self.backoff {
            self.backoff = Duration::ZERO;
        }
    }

    pub fn retry_later(&mut self, why: String, max_backoff: Duration) {
        self.note_fault(why);
        self.backoff = self.backoff.saturating_mul(2).max(FIRST_BACKOFF).min(max_backoff);
        let id = self.id;
        self.report(
            troupe_runtime::sleep_until(Time::now() + self.backoff)
                .map(move |()| Report::Retry(id)),
        );
    }

    fn report(&mut self, report: impl Future<Output = Report> + 'static) {
        let reports = self.reports.clone();
        self.run(async move { reports.deliver(report.await).await });
    }

    fn run(&mut self, task: impl Future<Output = ()> + 'static) {
        let (task, handle) = task.remote_handle();
        actix::spawn(task);
        self.task = Some(handle);
    }

    /// `connections` are the endpoint's, each with the time at which it was made.
    pub fn status(
        &self,
        connections: Vec<(ControllerState, Time)>,
    ) -> impl Iterator<Item = ControllerStatus> {
        let own = (!self.is_outgoing() || connections.is_empty())
            .then(|| (self.state.clone(), self.since, self.last_error.clone()));
        let connections = connections.into_iter().map(|(state, since)| (state, since, None));
        own.into_iter().chain(connections).map(|(state, since, last_error)| ControllerStatus {
            bridge: self.bridge,
            target: self.target.clone(),
            state,
            since,
            last_connection: self.last_connection,
            last_error,
        })
    }
}

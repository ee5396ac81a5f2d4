//! One peer's conversation. Requests are served in order; one that needs another actor suspends the
//! session, though not its echoes or events, until the answer comes.

mod bundles;
mod changes;
mod commit;
mod events;
mod queries;
mod requests;

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use troupe_mail::rank;
use troupe_ofwire::{AsyncConfig, ConnectionConfig, Dialect, Event, Header, Response, hello};
use troupe_runtime::{Reply, Scheduling, Sender};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{OfError, OpenFlowVersion, Role};
use troupe_vocabulary::time::Time;

use crate::Switch;
use crate::channel::Channel;
use crate::connection::ConnectionMessage;
use crate::limiter::Limiter;
use crate::manager::{Closure, ConnectionId, Interest, Report};

const HELLO_LIMIT: Duration = Duration::from_secs(15);
/// Requests or entries of a reply in one turn: well under a millisecond's work.
const STEPS_PER_TURN: usize = 256;
const DEFAULT_MISS_SEND_LEN: u16 = 128;
/// So that a peer cannot fill the log.
const LOGGED_ERRORS: u32 = 10;

#[derive(Clone)]
pub struct Identity {
    pub id: ConnectionId,
    pub bridge: BridgeId,
    /// A client of `BRIDGE.mgmt`, which hears events only once it sets a `miss_send_len`.
    pub is_management: bool,
    /// A Unix socket's peer cannot vanish unnoticed, and is never probed.
    pub is_remote: bool,
    pub mailbox: Sender<rank::Client, ConnectionMessage>,
    pub manager: Sender<rank::Client, Report>,
    pub switch: Arc<Switch>,
}

type Continuation = Box<dyn FnOnce(&mut Session)>;

enum Phase {
    AwaitingHello {
        until: Time,
    },
    Open,
    /// Nothing more is served. The connection ends once its output is written.
    Closing,
    Aborted,
}

pub struct Session {
    pub channel: Channel,
    identity: Identity,
    /// Tells the manager of the end.
    closed: Option<Reply<Closure>>,
    phase: Phase,
    /// Why the connection ends, if not by the peer's choice.
    fault: Option<String>,
    is_input_ended: bool,
    offered: Vec<OpenFlowVersion>,
    dialect: Dialect,
    probe_after: Option<Duration>,
    config: ConnectionConfig,
    role: Role,
    wanted: AsyncConfig,
    packet_ins: Limiter<Arc<Event>>,
    changes: changes::Changes,
    bundles: bundles::Bundles,
    listing: Option<queries::Listing>,
    awaited: Option<LocalBoxFuture<'static, Continuation>>,
    logged_errors: u32,
}

impl Session {
    pub fn new(identity: Identity, closed: Option<Reply<Closure>>, now: Time) -> Self {
        let miss_send_len = if identity.is_management { 0 } else { DEFAULT_MISS_SEND_LEN };
        let mut session = Self {
            channel: Channel::new(now),
            identity,
            closed,
            phase: Phase::AwaitingHello { until: now + HELLO_LIMIT },
            fault: None,
            is_input_ended: false,
            offered: Vec::new(),
            dialect: Dialect::of(OpenFlowVersion::V1_0),
            probe_after: None,
            config: ConnectionConfig { miss_send_len, ..ConnectionConfig::default() },
            role: Role::Equal,
            wanted: AsyncConfig::initial(OpenFlowVersion::V1_0),
            packet_ins: Limiter::unlimited(),
            changes: changes::Changes::default(),
            bundles: bundles::Bundles::default(),
            listing: None,
            awaited: None,
            logged_errors: 0,
        };
        session.read_settings();
        hello::offer(session.channel.output(), &session.offered);
        session
    }

    pub fn switch(&self) -> &Arc<Switch> {
        &self.identity.switch
    }

    pub fn read_settings(&mut self) {
        let topology = self.switch().views.topology.load();
        let Some(bridge) = topology.bridges.get(&self.identity.bridge) else {
            return self.abort("the bridge was deleted");
        };
        let settings = &bridge.settings.openflow;
        self.probe_after = Some(settings.inactivity_probe)
            .filter(|span| self.identity.is_remote && !span.is_zero());
        self.packet_ins.set_rate(settings.controller_rate_limit, settings.controller_burst_limit);
        if self.offered.is_empty() {
            self.offered.clone_from(&settings.protocols);
        } else if self.is_open() && !settings.protocols.contains(&self.dialect.version) {
            self.abort("its OpenFlow version is no longer enabled");
        }
    }

    pub fn received(&mut self, now: Time) {
        let count = self.channel.received(now);
        self.switch().metrics.messages.increment(count);
    }

    pub fn note_end_of_input(&mut self, error: Option<io::Error>) {
        self.is_input_ended = true;
        // Few peers end TLS with the alert that it asks for.
        let error = error.filter(|error| error.kind() != io::ErrorKind::UnexpectedEof);
        self.fault = self.fault.take().or(error.map(|error| error.to_string()));
    }

    pub fn abort(&mut self, why: impl Into<String>) {
        (self.phase, self.fault) = (Phase::Aborted, Some(why.into()));
    }

    pub fn is_aborted(&self) -> bool {
        matches!(self.phase, Phase::Aborted)
    }

    fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    /// Whether all that is left is to write the output.
    pub fn is_finished(&self) -> bool {
        matches!(self.phase, Phase::Closing)
    }

    pub fn deadline(&self) -> Option<Time> {
        if let Phase::AwaitingHello { until } = self.phase {
            return Some(until);
        }
        let channel = self.channel.deadline(self.probe_after);
        let is_free = self.is_open() && self.channel.has_room();
        let packet_in = self.packet_ins.deadline().filter(|_| is_free);
        let changes = self.changes.deadline().filter(|_| is_free && self.awaited.is_none());
        [channel, packet_in, changes].into_iter().flatten().min()
    }

    /// Does one turn's work, and arranges for `task` to be woken for more.
    pub fn work(&mut self, now: Time, task: &mut Context<'_>) {
        self.send_packet_ins(now);
        if (0..STEPS_PER_TURN).all(|_| self.step(now, task)) {
            Scheduling::note_backlog();
            task.waker().wake_by_ref();
        }
        let silence = match self.phase {
            Phase::AwaitingHello { until } => (until <= now).then_some("the peer sent no hello"),
            Phase::Aborted => None,
            _ => (!self.channel.tick(now, self.dialect, self.probe_after))
                .then_some("the peer did not answer an inactivity probe"),
        };
        if let Some(why) = silence {
            self.switch().metrics.silent_peers.increment(1);
            self.abort(why);
        }
    }

    /// False if nothing can be done now.
    fn step(&mut self, now: Time, task: &mut Context<'_>) -> bool {
        if let Some(awaited) = &mut self.awaited {
            let Poll::Ready(resume) = awaited.poll_unpin(task) else { return false };
            self.awaited = None;
            resume(self);
            return true;
        }
        if self.is_finished() || self.is_aborted() || !self.channel.has_room() {
            return false;
        }
        if self.listing.is_some() {
            return self.continue_listing(task);
        }
        match self.channel.peek().cloned() {
            Some(message) if self.is_open() => self.serve(&message, now),
            Some(message) => self.greet(&message, now),
            None if self.channel.is_garbled() || self.is_input_ended => self.wind_up(),
            None => return self.send_idle_changes(now),
        }
        true
    }

    fn greet(&mut self, message: &[u8], now: Time) {
        self.channel.advance(now);
        let version = hello::negotiate(message, &self.offered);
        if let Some(version) = version {
            (self.dialect, self.wanted) = (Dialect::of(version), AsyncConfig::initial(version));
            self.phase = Phase::Open;
            self.read_settings();
            self.report_interest();
        } else if let Some(header) = Header::peek(message) {
            hello::refuse(self.channel.output(), header, &self.offered);
            self.close_for("the peer offered no OpenFlow version that is enabled");
        }
    }

    fn wind_up(&mut self) {
        if self.finish_changes() {
            return;
        }
        if self.channel.is_garbled() {
            self.close_for("the peer sent a message that is shorter than its header");
        }
        self.phase = Phase::Closing;
    }

    fn close_for(&mut self, why: &str) {
        self.switch().metrics.confused_peers.increment(1);
        (self.phase, self.fault) = (Phase::Closing, Some(why.into()));
    }

    /// Serves nothing more until `future` has ended and `resume` has run.
    fn after<T: 'static>(
        &mut self,
        future: impl Future<Output = T> + 'static,
        resume: impl FnOnce(&mut Self, T) + 'static,
    ) {
        let continuation =
            |outcome| Box::new(|session: &mut Self| resume(session, outcome)) as Continuation;
        self.awaited = Some(future.map(continuation).boxed_local());
    }

    /// Tells the manager what to send us, and waits until it knows.
    fn report_interest(&mut self) {
        let (id, version) = (self.identity.id, self.dialect.version);
        let interest = Interest { version, wants_events: self.wants_events() };
        let noted =
            self.identity.manager.ask(move |done| Report::Interested { id, interest, done });
        self.after(noted, |_, _| {});
    }

    fn respond(&mut self, xid: u32, response: Response) {
        response.encode(self.channel.output(), self.dialect, xid);
    }

    fn refuse(&mut self, request: &[u8], error: OfError) {
        let Some(Header { kind, xid, .. }) = Header::peek(request) else { return };
        self.switch().metrics.errors.increment(1);
        if self.may_log() {
            tracing::info!(
                connection = self.name(),
                kind,
                xid,
                ?error,
                "refused an OpenFlow request"
            );
        }
        self.respond(xid, Response::Error { error, request });
    }

    fn name(&self) -> &str {
        &self.identity.mailbox.status().instance
    }

    /// A management client shows its errors to its user.
    fn may_log(&mut self) -> bool {
        self.logged_errors = self.logged_errors.saturating_add(1);
        !self.identity.is_management && self.logged_errors <= LOGGED_ERRORS
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let closure = Closure { fault: self.fault.take(), last_heard: self.channel.last_heard };
        _ = self.closed.take().map(|closed| closed.send(closure));
    }
}

//! The actor that joins the database to the reconciler.

use std::collections::BTreeSet;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use futures::channel::mpsc;
use futures::future::RemoteHandle;
use futures::{FutureExt, SinkExt, StreamExt};
use tokio::sync::oneshot;
use troupe_config::{ActorCounts, Config, DatapathChoice, DatapathKind};
use troupe_mail::{ConfigEdit, Mailboxes, ReconcilerMessage, rank};
use troupe_runtime::{Alarm, Mail, Mailbox, Reply, Spawner, Thread, or_restart};
use troupe_views::{ControllerStatus, Publisher, View, Views};
use troupe_vocabulary::time::Time;

use crate::client::{self, Event, Remote, Replica, RowId, Table, Transactions};
use crate::map::{Mapper, MappingReport};
use crate::status::{Reporter, StatusSources};
use crate::telemetry::Metrics;

/// Updates that wait are applied as one. Past this many, the rest wait in the server.
const EVENT_BOUND: usize = 64;
/// A flapping link is written at most this often.
const STATUS_PAUSE: Duration = Duration::from_millis(100);

/// What the switch starts from, so that it never runs with less.
pub struct Start {
    pub config: Config,
    pub datapath: DatapathChoice,
    /// The OpenFlow port numbers that the last daemon wrote to the database, by interface name.
    pub ofports: Option<Vec<(String, u32)>>,
}

/// What only the process as a whole can do.
pub enum DaemonRequest {
    /// Repeated until [`Database::attach`].
    Start(Box<Start>),
    Resize(ActorCounts, Reply<()>),
    /// Start again on this datapath. The reply comes only if it cannot be had, and says why.
    Restart(DatapathChoice, Reply<String>),
}

/// The running switch.
#[derive(Clone)]
pub struct Wiring {
    pub views: Views,
    pub mailboxes: Mailboxes<rank::Database>,
    pub controllers: View<Vec<ControllerStatus>>,
    pub desired: View<Config>,
    pub datapath: DatapathKind,
}

enum Message {
    /// The base or the wiring has changed. The reply comes once that is in effect.
    Changed(Option<Reply<()>>),
}

impl Mail for Message {
    type Receiver = rank::Database;
}

/// What outlives a panic.
#[derive(Clone)]
struct RespawnState {
    remote: Remote,
    base: Publisher<Config>,
    wiring: Publisher<Option<Wiring>>,
    daemon_requests: mpsc::Sender<DaemonRequest>,
}

/// The running client.
pub struct Database {
    kept: RespawnState,
    mailbox: Mailbox<Message>,
}

impl Database {
    /// `base` has the settings that do not come from the database.
    pub fn start(
        spawner: &Spawner,
        thread: &Thread,
        remote: Remote,
        base: Config,
    ) -> (Self, mpsc::Receiver<DaemonRequest>) {
        let (daemon_requests, receiver) = mpsc::channel(1);
        let kept = RespawnState {
            remote,
            base: Publisher::new(base),
            wiring: Publisher::default(),
            daemon_requests,
        };
        let database = Self { kept: kept.clone(), mailbox: Mailbox::new("ovsdb", 0) };
        spawner.spawn(thread, &database.mailbox, move |_| Client::new(kept.clone()));
        (database, receiver)
    }

    pub fn attach(&self, wiring: Wiring) {
        self.kept.wiring.publish(Some(wiring));
        self.mailbox.offer(Message::Changed(None));
    }

    /// Ends when `base` is in effect or, if the database has to be read first, at once. The main
    /// task must not await this itself, since the client waits for that task.
    pub fn rebase(&self, base: Config) -> impl Future<Output = ()> + use<> {
        self.kept.base.publish(base);
        self.mailbox.sender::<rank::Client>().ask(|done| Message::Changed(Some(done))).map(drop)
    }

    /// Stops writing, so that taking the switch down does not look like a fault in each port.
    pub fn stop(&self) {
        self.kept.wiring.publish(None);
    }
}

struct Link {
    transactions: Transactions,
    is_writing: bool,
}

struct Client {
    kept: RespawnState,
    /// Kept while the database is down. `None` until it has been read.
    replica: Option<Replica>,
    link: Option<Link>,
    mapper: Mapper,
    /// What was found in the configuration that is in effect.
    findings: MappingReport,
    reporter: Reporter,
    /// Why the other datapath cannot be had.
    obstacle: Option<String>,
    /// The bridges of which the log has said that they lack their datapath.
    displaced: BTreeSet<String>,
    is_watching: bool,
    next_sample: Alarm,
    metrics: Metrics,
    _connection: Option<RemoteHandle<()>>,
}

impl Client {
    fn new(kept: RespawnState) -> Self {
        Self {
            kept,
            replica: None,
            link: None,
            mapper: Mapper::default(),
            findings: MappingReport::default(),
            reporter: Reporter::default(),
            obstacle: None,
            displaced: BTreeSet::new(),
            is_watching: false,
            next_sample: Alarm::default(),
            metrics: Metrics::new(),
            _connection: None,
        }
    }

    /// Returns the rows that it changed, or `None` if the configuration stays for certain.
    fn take(&mut self, event: Event) -> Option<Vec<RowId>> {
        match event {
            Event::Connected(replica, transactions) => {
                self.link = Some(Link { transactions, is_writing: false });
                self.reporter.forget_written();
                self.reporter.sample(&replica, Time::now());
                let before = self.replica.replace(*replica);
                return Some(before.iter().chain(&self.replica).flat_map(Replica::ids).collect());
            }
            Event::Updated(updates) => {
                let replica = self.replica.as_mut().filter(|_| self.link.is_some())?;
                match replica.apply(&updates) {
                    Ok(rows) => return Some(rows).filter(|rows| !rows.is_empty()),
                    Err(error) => {
                        tracing::error!("reading the database again, since {error:#}");
                        (self.link, self.replica, self.mapper) = (None, None, Mapper::default());
                    }
                }
            }
            Event::Written(outcome) => {
                self.link.as_mut()?.is_writing = false;
                match outcome {
                    Ok(()) => self.metrics.committed.increment(1),
                    Err(why) => {
                        tracing::error!("the database refused a write of status: {why}");
                        self.metrics.refused.increment(1);
                        // The next connection writes everything again.
                        self.link = None;
                    }
                }
            }
            Event::Lost => self.link = None,
        }
        None
    }

    /// Takes no event until the switch obeys the replica, so that status is never ahead of it.
    fn reconfigure(&mut self, context: &mut Context<Self>, done: Option<Reply<()>>) {
        let Some(replica) = &self.replica else { return };
        let (config, findings) = self.mapper.map(replica, &self.kept.base.last());
        let mut daemon_requests = self.kept.daemon_requests.clone();
        let Some(wiring) = Option::clone(&self.kept.wiring.last()) else {
            let datapath = findings.datapaths.at_start(config.daemon.datapath);
            let start = Start { config, datapath, ofports: Some(ofports(replica)) };
            let sent = async move {
                _ = daemon_requests.send(DaemonRequest::Start(Box::new(start))).await
            };
            return context.wait(sent.into_actor(self));
        };
        let may_move = config.daemon.datapath == DatapathChoice::Auto && self.obstacle.is_none();
        let other = findings.datapaths.instead_of(wiring.datapath).filter(|_| may_move);
        let work = put_in_effect(config, other, wiring, daemon_requests).into_actor(self);
        context.wait(work.map(|obstacle, client, context| {
            client.obstacle = obstacle.or(client.obstacle.take());
            client.adopt(findings);
            client.report(context);
            _ = done.map(|done| done.send(()));
        }));
    }

    fn adopt(&mut self, findings: MappingReport) {
        let before = std::mem::replace(&mut self.findings, findings);
        let (problems, wiring) = (&self.findings.problems, self.kept.wiring.last());
        let (Some(replica), Some(wiring)) = (&self.replica, &*wiring) else { return };
        for problem in problems.difference(&before.problems) {
            tracing::warn!("{}", problem.describe(replica));
        }
        self.reporter.doubt(problems.symmetric_difference(&before.problems).map(|it| it.row));
        self.metrics.problems.set(problems.len() as f64);

        let displaced = self.findings.datapaths.unmet(wiring.datapath);
        let why = match (&self.obstacle, self.kept.base.last().daemon.datapath) {
            (Some(obstacle), _) => obstacle,
            (None, DatapathChoice::Auto) => "a daemon has one datapath, and other bridges use this",
            (None, _) => "the daemon was told to use this one",
        };
        for name in displaced.iter().filter(|name| !self.displaced.contains(*name)) {
            let kind = wiring.datapath.name();
            tracing::warn!(
                "Bridge {name:?}: runs on the {kind} datapath despite its datapath_type: {why}"
            );
        }
        self.displaced = displaced.iter().cloned().collect();
    }

    /// There is one transaction at a time, and the next has all that has changed meanwhile.
    fn report(&mut self, context: &mut Context<Self>) {
        let wiring = self.kept.wiring.last();
        let (Some(replica), Some(link), Some(wiring)) = (&self.replica, &mut self.link, &*wiring)
        else {
            return;
        };
        if !std::mem::replace(&mut self.is_watching, true) {
            context.add_stream(status_changes(wiring));
        }
        if replica.rows(Table::Bridge).next().is_some() {
            let due = Time::now() + self.findings.statistics_interval;
            self.next_sample.set(Some(due), context, Self::sample);
        }
        if link.is_writing {
            return;
        }
        let operations = self.reporter.report(&StatusSources {
            replica,
            findings: &self.findings,
            views: &wiring.views.snapshot(),
            controllers: &wiring.controllers.load(),
            datapath: wiring.datapath,
        });
        if !operations.is_empty() {
            link.is_writing = true;
            link.transactions.send(operations);
        }
    }

    fn sample(&mut self, context: &mut Context<Self>) {
        let Some(wiring) = &*self.kept.wiring.last() else { return };
        let counted = wiring.mailboxes.reconciler.ask(ReconcilerMessage::CountLosses);
        let collected = futures::future::join(wiring.mailboxes.installers.collect(), counted);
        context.spawn(collected.into_actor(self).map(|_, client, context| {
            if let Some(replica) = &client.replica {
                client.reporter.sample(replica, Time::now());
            }
            client.report(context);
        }));
    }
}

fn ofports(replica: &Replica) -> Vec<(String, u32)> {
    let numbered = replica.rows(Table::Interface).filter_map(|(_, row)| {
        Some((row.name().to_owned(), row.integer("ofport")?.try_into().ok()?))
    });
    numbered.collect()
}

/// Returns why the `other` datapath cannot be had. If it can, this process starts anew.
async fn put_in_effect(
    config: Config,
    other: Option<DatapathChoice>,
    wiring: Wiring,
    mut daemon_requests: mpsc::Sender<DaemonRequest>,
) -> Option<String> {
    let mut obstacle = None;
    if let Some(other) = other {
        let (reply, refusal) = oneshot::channel();
        _ = daemon_requests.send(DaemonRequest::Restart(other, reply)).await;
        obstacle = Some(refusal.await.ok()?);
    }
    let (running, counts) = (wiring.desired.load(), config.actors);
    let edit: ConfigEdit = Box::new(move |desired| {
        *desired = config;
        Ok(())
    });
    let answer = wiring.mailboxes.reconciler.ask(|done| ReconcilerMessage::Edit { edit, done });
    let outcome = answer.await.map_err(|error| error.to_string()).flatten();
    // The respawned actor reads the database and tries again.
    or_restart("apply the database's configuration", outcome);
    if counts != running.actors {
        let (reply, resized) = oneshot::channel();
        _ = daemon_requests.send(DaemonRequest::Resize(counts, reply)).await;
        _ = resized.await;
    }
    obstacle
}

struct StatusChanged;

fn status_changes(wiring: &Wiring) -> impl futures::Stream<Item = StatusChanged> + use<> {
    let Views { topology, bonds, spanning_trees, .. } = &wiring.views;
    let changes = futures::stream::select_all([
        topology.changes().boxed_local(),
        bonds.changes().boxed_local(),
        spanning_trees.changes().boxed_local(),
        wiring.controllers.changes().boxed_local(),
    ]);
    changes
        .ready_chunks(EVENT_BOUND)
        .then(|_| tokio::time::sleep(STATUS_PAUSE).map(|()| StatusChanged))
}

impl Actor for Client {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let (sender, events) = mpsc::channel(EVENT_BOUND);
        // A task of its own, so that it answers echoes while this actor waits for the reconciler.
        let (task, handle) = client::follow(self.kept.remote.clone(), sender).remote_handle();
        actix::spawn(task);
        self._connection = Some(handle);
        context.add_stream(events.ready_chunks(EVENT_BOUND));
    }
}

impl StreamHandler<Vec<Event>> for Client {
    fn handle(&mut self, events: Vec<Event>, context: &mut Context<Self>) {
        let changes: Vec<Vec<RowId>> = events.into_iter().filter_map(|it| self.take(it)).collect();
        self.metrics.connected.set(u8::from(self.link.is_some()));
        match &self.replica {
            Some(replica) if !changes.is_empty() => {
                let rows = changes.concat();
                self.mapper.follow(replica, &rows);
                self.reporter.doubt(rows);
                self.reconfigure(context, None);
            }
            _ if self.is_watching => self.report(context),
            _ => {}
        }
    }
}

impl StreamHandler<StatusChanged> for Client {
    fn handle(&mut self, _: StatusChanged, context: &mut Context<Self>) {
        self.report(context);
    }
}

impl StreamHandler<Message> for Client {
    fn handle(&mut self, Message::Changed(done): Message, context: &mut Context<Self>) {
        self.reconfigure(context, done);
    }
}

//! The shell: mail in, views and notifications out.

use std::sync::Arc;
use std::time::Duration;

use actix::fut::wrap_future;
use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler};
use futures::StreamExt;
use metrics::{Counter, counter, describe_counter};
use troupe_mail::{
    ConnectionsMessage, FlowTablesMessage, Mailboxes, Progress, ReconcilerMessage, Refusal, rank,
};
use troupe_runtime::{Alarm, BusyPoll, Scheduling, Urgency};
use troupe_store::Store;
use troupe_views::tables::{Pipelines, Presences};
use troupe_views::{Publisher, Topology, View};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::openflow::{FlowRemoved, OfError};
use troupe_vocabulary::time::Time;

use crate::files::Files;
use crate::log::Log;
use crate::state::FlowTables;

/// The least time between two searches for expired rules, since each may read every cached flow.
const EXPIRY_PAUSE: Duration = Duration::from_millis(200);
/// Notices in one message. Each is some 600 bytes, and a mailbox holds a thousand messages.
const NOTICE_BATCH: usize = 32;
/// Whoever drops a view last frees what only it held. Past this many changed rules that should not
/// be a handler, so the view is kept until they have all moved on.
const MANY_RULES: usize = 1024;
const KEEP_OLD_VIEW: Duration = Duration::from_millis(100);
/// The longest that a stream of mods stays out of the view. Each publication makes the changes
/// after it copy their paths through the tables again.
const PUBLISH_WITHIN: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(crate) struct Wiring {
    pub mailboxes: Mailboxes<rank::FlowTables>,
    pub topology: View<Topology>,
    pub pipelines: Publisher<Pipelines>,
    pub presences: View<Presences>,
    pub store: Store,
}

pub(crate) struct FlowTablesActor {
    wiring: Wiring,
    tables: FlowTables,
    files: Files,
    is_respawned: bool,
    /// The view that `tables` has been told of.
    presences: Arc<Presences>,
    /// What has been done to `tables` that the view does not show yet.
    unpublished: Log,
    alarm: Alarm,
    /// `None` while a search for expired rules waits for the installers.
    expire_from: Option<Time>,
    busy_poll: BusyPoll,
    metrics: Metrics,
}

impl FlowTablesActor {
    pub fn new(wiring: Wiring, is_respawned: bool) -> Self {
        let (view, topology) = (wiring.pipelines.last(), wiring.topology.load());
        let (mut tables, files) =
            (FlowTables::from_view(&view, &topology), Files::new(wiring.store.clone()));
        if view.bridges.is_empty() {
            files.restore(&mut tables, &topology, Time::now());
        }
        Self {
            tables,
            files,
            wiring,
            is_respawned,
            presences: Arc::default(),
            unpublished: Log::default(),
            alarm: Alarm::default(),
            expire_from: Some(Time(0)),
            busy_poll: BusyPoll::default(),
            metrics: Metrics::new(),
        }
    }

    /// Saves, publishes what was done and notifies the installers. `then` runs once the removal of rules has been told
    /// and, with `must_settle`, once the datapath obeys.
    fn finish(
        &mut self,
        log: Log,
        must_settle: bool,
        context: &mut Context<Self>,
        then: impl FnOnce() + 'static,
    ) {
        self.files.save(&mut self.tables, Time::now());
        self.unpublished.append(log);
        let log = std::mem::take(&mut self.unpublished);
        if !log.is_empty() {
            let old_view = self.wiring.pipelines.last();
            self.wiring.pipelines.publish(self.tables.view());
            if log.rules.len() > MANY_RULES && Arc::strong_count(&old_view) > 1 {
                context.run_later(KEEP_OLD_VIEW, move |_, _| drop(old_view));
            }
        }
        self.set_alarm(context);
        let installers = &self.wiring.mailboxes.installers;
        let changes = log.changes(installers.flow_count());
        if !must_settle && log.notices.is_empty() {
            installers.notify(changes, Urgency::Normal, context);
            return then();
        }
        let settled = installers.revalidate(changes, Urgency::Normal);
        if log.notices.is_empty() {
            actix::spawn(async {
                settled.await;
                then();
            });
            return;
        }
        // A rule's counters are final once no cached flow uses it. Later barriers must wait too.
        let (connections, notices) = (self.wiring.mailboxes.connections.clone(), log.notices);
        context.wait(wrap_future(async move {
            settled.await;
            let now = Time::now();
            let by_bridge = notices.chunk_by(|one, other| one.bridge == other.bridge);
            for batch in by_bridge.flat_map(|notices| notices.chunks(NOTICE_BATCH)) {
                let removed = batch.iter().map(|notice| FlowRemoved {
                    reason: notice.reason,
                    rule: notice.rule.stats(now),
                });
                let message = ConnectionsMessage::FlowsRemoved(batch[0].bridge, removed.collect());
                connections.deliver(message).await;
            }
            then();
        }));
    }

    /// Saves what was done, and leaves the rest of `finish` for later.
    fn defer(&mut self, log: Log, context: &mut Context<Self>) {
        Scheduling::note_backlog();
        self.files.save(&mut self.tables, Time::now());
        if self.unpublished.is_empty() {
            context.run_later(PUBLISH_WITHIN, |actor, context| {
                actor.finish(Log::default(), false, context, || ());
            });
        }
        self.unpublished.append(log);
    }

    fn follow_topology(&mut self) -> Log {
        self.tables.follow(&self.wiring.topology.load(), Time::now())
    }

    /// This also runs before each request, so that a controller's requests find it present.
    fn follow_presences(&mut self, context: &mut Context<Self>) {
        let presences = self.wiring.presences.load();
        if Arc::ptr_eq(&presences, &self.presences) {
            return;
        }
        let is_behind = presences.keys().any(|&bridge| !self.tables.has(bridge));
        let mut log = if is_behind { self.follow_topology() } else { Log::default() };
        for (&bridge, &(presence, last_heard)) in presences.iter() {
            log.append(self.tables.set_presence(
                bridge,
                presence,
                last_heard.unwrap_or_else(Time::now),
            ));
        }
        self.presences = presences;
        self.finish(log, false, context, || ());
    }

    fn set_alarm(&self, context: &mut Context<Self>) {
        let deadline =
            self.tables.next_deadline().into_iter().chain(self.files.next_deadline()).min();
        let deadline = deadline.zip(self.expire_from);
        self.alarm.set(deadline.map(|(due, from)| due.max(from)), context, Self::ring);
    }

    fn ring(&mut self, context: &mut Context<Self>) {
        let now = Time::now();
        if self.expire_from.take().is_none() {
            return;
        }
        if !self.tables.seems_idle(now) {
            return self.expire(now, context);
        }
        let collected = wrap_future::<_, Self>(self.wiring.mailboxes.installers.collect());
        context.spawn(collected.map(move |(), actor, context| actor.expire(now, context)));
    }

    fn expire(&mut self, now: Time, context: &mut Context<Self>) {
        let log = self.tables.expire(now);
        self.metrics.expired.increment(log.rules_removed() as u64);
        self.expire_from = Some(Time::now() + EXPIRY_PAUSE);
        self.finish(log, false, context, || ());
    }
}

impl Actor for FlowTablesActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let mut log = self.follow_topology();
        log.others
            .extend(self.tables.bridges_mut().map(|tables| Dependency::Bridge(tables.bridge.id)));
        self.finish(log, false, context, || ());
        context.add_stream(self.wiring.presences.changes().map(|()| PresencesChanged));
        self.follow_presences(context);
        // The saved settings may have ports down.
        self.wiring.mailboxes.reconciler.offer(ReconcilerMessage::LinksChanged);
        if self.is_respawned {
            let installers = &self.wiring.mailboxes.installers;
            installers.notify(vec![Change::Everything], Urgency::Normal, context);
        }
    }
}

struct PresencesChanged;

impl StreamHandler<PresencesChanged> for FlowTablesActor {
    fn handle(&mut self, _: PresencesChanged, context: &mut Context<Self>) {
        self.follow_presences(context);
    }
}

impl StreamHandler<FlowTablesMessage> for FlowTablesActor {
    fn handle(&mut self, message: FlowTablesMessage, context: &mut Context<Self>) {
        self.follow_presences(context);
        // A connection can hear of a new bridge before this actor does.
        if let FlowTablesMessage::Apply { bridge, .. } | FlowTablesMessage::Commit { bridge, .. } =
            &message
            && !self.tables.has(*bridge)
        {
            let log = self.follow_topology();
            self.finish(log, false, context, || ());
        }
        let now = Time::now();
        match message {
            FlowTablesMessage::TopologyChanged(done) => {
                let log = self.follow_topology();
                self.finish(log, true, context, || _ = done.send(()));
            }
            FlowTablesMessage::Apply { bridge, mods, until, reply } => {
                let is_barrier = until == Progress::Obeyed;
                // `ovs-ofctl` waits for a barrier after each rule.
                if is_barrier {
                    self.busy_poll.expect_more();
                }
                let count = mods.count();
                if let Some((log, refusals)) = self.tables.apply(bridge, mods, now) {
                    self.metrics.record(count - refusals.len(), &refusals);
                    if until == Progress::Accepted {
                        _ = reply.send(refusals);
                        self.defer(log, context);
                    } else {
                        self.finish(log, is_barrier, context, || _ = reply.send(refusals));
                    }
                }
            }
            FlowTablesMessage::Commit { bridge, mods, packets, reply } => {
                let count = mods.count();
                match self.tables.commit(bridge, mods, &packets, now) {
                    Some(Ok((log, met))) => {
                        self.metrics.record(count, &[]);
                        self.finish(log, true, context, || _ = reply.send(Ok(met)));
                    }
                    Some(Err(refusal)) => {
                        self.metrics.record(0, &[refusal]);
                        _ = reply.send(Err(refusal));
                    }
                    None => {}
                }
            }
        }
    }
}

struct Metrics {
    applied: Counter,
    invalid: Counter,
    over_limit: Counter,
    expired: Counter,
}

impl Metrics {
    fn new() -> Self {
        const MODS: &str = "troupe_openflow_mods_total";
        const EXPIRED: &str = "troupe_openflow_rules_expired_total";
        describe_counter!(MODS, "Requests to change OpenFlow rules, groups, meters or settings");
        describe_counter!(EXPIRED, "OpenFlow rules removed by their idle or hard timeout");
        Self {
            applied: counter!(MODS, "outcome" => "applied"),
            invalid: counter!(MODS, "outcome" => "refused"),
            over_limit: counter!(MODS, "outcome" => "over_limit"),
            expired: counter!(EXPIRED),
        }
    }

    fn record(&self, applied: usize, refusals: &[Refusal]) {
        use OfError::{OutOfBands, OutOfBuckets, OutOfGroups, OutOfMeters, TableFull};
        self.applied.increment(applied as u64);
        for refusal in refusals {
            match refusal.error {
                TableFull | OutOfGroups | OutOfBuckets | OutOfMeters | OutOfBands => {
                    &self.over_limit
                }
                _ => &self.invalid,
            }
            .increment(1);
        }
    }
}

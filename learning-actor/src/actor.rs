//! The shell around the tables: it feeds them, and tells the installers what they changed.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use metrics::{Counter, counter, describe_counter};
use troupe_mail::{Installers, LearnerMessage, Mailboxes, rank};
use troupe_runtime::{Alarm, Reply, Spawner, Thread, Urgency};
use troupe_views::{MacWriter, Topology, View};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::time::Time;

use crate::tables::{Event, Flap, Tables};

/// Ageing asks the installers for a collection at most this often.
const COLLECTION_INTERVAL: Duration = Duration::from_secs(1);

const EVENTS: [(Event, &str); 7] = [
    (Event::Learned, "learned"),
    (Event::Moved, "moved"),
    (Event::Expired, "expired"),
    (Event::Evicted, "evicted"),
    (Event::Flushed, "flushed"),
    (Event::Configured, "configured"),
    (Event::Locked, "locked"),
];

/// `on_change` is called after each change to the tables, and must not block.
pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    mailboxes: &Mailboxes<rank::Owner>,
    topology: View<Topology>,
    entries: MacWriter,
    on_change: Arc<dyn Fn() + Send + Sync>,
) {
    const METRIC: &str = "troupe_mac_events_total";
    describe_counter!(METRIC, "Changes to the MAC tables, and moves that a lock refused.");
    let installers = mailboxes.installers.clone();
    spawner.spawn(thread, &mailboxes.learner, move |is_respawned| Learner {
        is_respawned,
        tables: Tables::new(entries.clone(), topology.load(), Time::now()),
        topology: topology.clone(),
        installers: installers.clone(),
        on_change: Arc::clone(&on_change),
        alarm: Alarm::default(),
        counted_until: Time(0),
        collecting: false,
        counters: EVENTS.map(|(_, label)| counter!(METRIC, "event" => label)),
    });
}

struct Learner {
    is_respawned: bool,
    tables: Tables,
    topology: View<Topology>,
    installers: Installers,
    on_change: Arc<dyn Fn() + Send + Sync>,
    alarm: Alarm,
    counted_until: Time,
    collecting: bool,
    counters: [Counter; EVENTS.len()],
}

impl Learner {
    fn age(&mut self, context: &mut Context<Self>) {
        let now = Time::now();
        if self.tables.age(now, self.counted_until) && !self.collecting {
            self.collecting = true;
            let (installers, due) =
                (self.installers.clone(), self.counted_until + COLLECTION_INTERVAL);
            let collection = async move {
                troupe_runtime::sleep_until(due).await;
                let started = Time::now();
                installers.collect().await;
                started
            };
            context.spawn(collection.into_actor(self).map(|started, learner, context| {
                (learner.counted_until, learner.collecting) = (started, false);
                learner.age(context);
            }));
        }
        self.report(Urgency::Normal, None, context);
    }

    fn report(&mut self, urgency: Urgency, done: Option<Reply<()>>, context: &mut Context<Self>) {
        let event_log = std::mem::take(&mut self.tables.event_log);
        event_log.flaps.iter().for_each(|flap| self.warn(flap));
        let mut changes: Vec<Change> = Vec::new();
        for (event, key) in event_log.events {
            self.counters[event as usize].increment(1);
            if event != Event::Locked {
                changes.push(Dependency::Mac(key).into());
            }
        }
        if !changes.is_empty() {
            (self.on_change)();
        }
        crate::tell(&self.installers, changes, urgency, done, context);
        if !self.collecting {
            self.alarm.set(self.tables.deadline(), context, Self::age);
        }
    }

    fn warn(&self, flap: &Flap) {
        let topology = self.tables.topology();
        let port = |id| topology.ports.get(id).map_or("", |port| &port.name);
        let bridge = topology.bridges.get(&flap.key.bridge).map_or("", |bridge| &bridge.name);
        tracing::warn!(
            "bridge {bridge:?}: {} in VLAN {} is flapping between ports {:?} and {:?}; \
             look for a loop or a duplicate address",
            flap.key.mac,
            flap.key.vlan,
            port(&flap.from),
            port(&flap.to),
        );
    }
}

impl Actor for Learner {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        if self.is_respawned {
            self.installers.notify(vec![Change::Everything], Urgency::Normal, context);
        }
        self.report(Urgency::Normal, None, context);
    }
}

impl StreamHandler<LearnerMessage> for Learner {
    fn handle(&mut self, message: LearnerMessage, context: &mut Context<Self>) {
        // A handler may have seen a new port before the reconciler's message gets here.
        let (topology, now) = (self.topology.load(), Time::now());
        if !Arc::ptr_eq(&topology, self.tables.topology()) {
            self.tables.follow(topology, now);
        }
        match message {
            LearnerMessage::Learn { requests, visible } => {
                requests.into_iter().for_each(|request| self.tables.learn(request, now));
                self.report(Urgency::Urgent, visible, context);
            }
            LearnerMessage::Flush { bridge, done } => {
                self.tables.flush(bridge);
                self.report(Urgency::Normal, Some(done), context);
            }
            LearnerMessage::TopologyChanged(done) => {
                self.report(Urgency::Normal, Some(done), context)
            }
        }
    }
}

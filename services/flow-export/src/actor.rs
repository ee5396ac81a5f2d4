//! The actor that owns every bridge's sessions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, Context, StreamHandler};
use futures::StreamExt;
use troupe_mail::{ExportMessage, Installers, Sample};
use troupe_runtime::{Alarm, Mailbox, Reply, Spawner, Thread, Urgency};
use troupe_views::{
    Bridge, Collector, Export, ExportCounters, ExportProtocol, ExportStatus, Publisher,
    SampleCookie, Topology, UsageQueue, View,
};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::time::Time;

use crate::session::{Session, Settings};
use crate::stream::Moment;

/// How long news of traffic waits for more, to share a datagram.
const GATHERING: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Wiring {
    pub mailbox: Mailbox<ExportMessage>,
    pub installers: Installers,
    pub topology: View<Topology>,
    pub status: Publisher<ExportStatus>,
}

/// The actor and its thread are made when a bridge first exports. Until then `host` answers for it.
pub fn start(spawner: &Spawner, host: &Thread, new_thread: fn(&str) -> Thread, wiring: Wiring) {
    let spawner = spawner.clone();
    host.spawn(async move {
        let mailbox = wiring.mailbox.clone();
        let mut inbox = mailbox.inbox();
        while let Some(message) = inbox.next().await {
            let ExportMessage::TopologyChanged(done) = message else { continue };
            if wiring.topology.load().bridges.values().any(|it| Settings::of(it).next().is_some()) {
                let mut done = Some(done);
                return spawner.spawn(&new_thread("flow-export"), &mailbox, move |_| Exporter {
                    wiring: wiring.clone(),
                    first_reply: done.take(),
                    sessions: BTreeMap::new(),
                    alarm: Alarm::default(),
                });
            }
            _ = done.send(());
        }
        mailbox.abandon();
    });
}

struct Exporter {
    wiring: Wiring,
    /// Answers the change of topology that started the actor.
    first_reply: Option<Reply<()>>,
    sessions: BTreeMap<(BridgeId, ExportProtocol), Session>,
    alarm: Alarm,
}

impl Exporter {
    fn follow(&mut self, done: Option<Reply<()>>, context: &mut Context<Self>) {
        let (topology, before) = (self.wiring.topology.load(), self.wiring.status.last());
        let mut old = std::mem::take(&mut self.sessions);
        let (mut status, mut changed) = (ExportStatus::default(), Vec::new());
        for bridge in topology.bridges.values() {
            for settings in Settings::of(bridge) {
                let key = (bridge.id, settings.outline().0);
                let mut session = match old.remove(&key) {
                    Some(session) if session.serves(&settings, bridge) => session,
                    outdated => {
                        outdated.into_iter().for_each(|session| session.finish(Moment::now()));
                        changed.push(bridge.id);
                        self.open(settings, bridge, &before)
                    }
                };
                session.follow(&topology, bridge);
                status.bridges.entry(bridge.id).or_default().push(session.export.clone());
                self.sessions.insert(key, session);
            }
        }
        // From the view, since a respawned actor has no sessions to tell it what has ended.
        let shrunk = before.bridges.iter().filter(|(id, was)| was.len() > status.of(**id).len());
        changed.extend(shrunk.map(|(&id, _)| id));
        self.wiring.status.publish(status);

        let changes = changed.into_iter().map(|id| Change::Of(Dependency::Bridge(id))).collect();
        let settled = self.wiring.installers.revalidate(changes, Urgency::Normal);
        actix::spawn(async move {
            // By then the cached flows have credited their last traffic.
            settled.await;
            old.into_values().for_each(|session| session.finish(Moment::now()));
            done.map(|done| done.send(()));
        });
        self.advance(context);
    }

    /// Takes over the counters of an earlier session.
    fn open(&self, settings: Settings, bridge: &Bridge, before: &ExportStatus) -> Session {
        let (protocol, sampling, targets) = settings.outline();
        let earlier = before.find(bridge.id, protocol);
        let collector = |&address| {
            let known =
                earlier.and_then(|it| it.collectors.iter().find(|it| it.address == address));
            known.cloned().unwrap_or_else(|| Arc::new(Collector::new(address)))
        };
        let counters = earlier.map(|it| Arc::clone(&it.counters)).unwrap_or_else(|| {
            let mailbox = self.wiring.mailbox.clone();
            // If this is shed, the samples that fill the lane wake the actor instead.
            let wake = move || _ = mailbox.offer(ExportMessage::UsageQueued);
            Arc::new(ExportCounters::new(UsageQueue::new(wake), Time::now()))
        });
        let collectors = targets.iter().map(collector).collect();
        Session::new(settings, bridge, Export { protocol, sampling, collectors, counters })
    }

    fn take(&mut self, samples: &[Sample], now: Time) {
        for sample in samples {
            if let Some(cookie) = SampleCookie::unpack(sample.cookie)
                && let Some(session) = self.sessions.get_mut(&(cookie.bridge, cookie.protocol))
            {
                session.sample(cookie, sample, now);
            }
        }
    }

    fn advance(&mut self, context: &mut Context<Self>) {
        let now = Moment::now();
        self.sessions.values_mut().for_each(|session| session.advance(now));
        let deadline = self.sessions.values().filter_map(Session::deadline).min();
        self.alarm.set(deadline, context, Self::advance);
    }
}

impl Actor for Exporter {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let done = self.first_reply.take();
        self.follow(done, context);
    }
}

impl StreamHandler<ExportMessage> for Exporter {
    fn handle(&mut self, message: ExportMessage, context: &mut Context<Self>) {
        let now = Time::now();
        match message {
            ExportMessage::TopologyChanged(done) => return self.follow(Some(done), context),
            ExportMessage::Samples(samples) => self.take(&samples, now),
            ExportMessage::UsageQueued => {}
        }
        self.alarm.set(Some(now + GATHERING), context, Self::advance);
    }

    fn finished(&mut self, context: &mut Context<Self>) {
        let sessions = std::mem::take(&mut self.sessions);
        sessions.into_values().for_each(|session| session.finish(Moment::now()));
        context.stop();
    }
}

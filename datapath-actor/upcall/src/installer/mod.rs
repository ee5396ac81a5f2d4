//! The kflow installer: owns the cached flows of its share of the input interfaces.

pub mod admission;
mod cache;
mod index;
mod metrics;
mod revalidation;
mod sweep;
mod table;
#[cfg(test)]
mod tests;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use troupe_mail::{InstallerMessage, Installers};
use troupe_runtime::{Alarm, Mailbox, Reply, Spawner, Thread, Urgency, or_restart};
use troupe_vocabulary::flow::Change;
use troupe_vocabulary::time::Time;

use crate::Wiring;
use admission::Admission;
use cache::{Cache, Share};
use revalidation::Revalidation;
use sweep::Sweep;

/// The most flows that one step touches: a fraction of a millisecond, which is the longest that an
/// urgent change waits.
const SLICE: usize = 128;

pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    mailbox: &Mailbox<InstallerMessage>,
    index: usize,
    wiring: Wiring,
) {
    let Wiring { datapath, views, mailboxes, gates } = wiring;
    let share = Share { total: mailboxes.installers.flows.clone(), ..Share::default() };
    spawner.spawn(thread, mailbox, move |respawning| {
        let flows = or_restart("open the datapath", datapath.flows());
        let mut installer = Installer {
            index,
            installers: mailboxes.installers.clone(),
            work: Work::new(Cache::new(flows, views.clone(), share.clone())),
            admission: Admission::new(gates.of(index).clone()),
            alarm: Alarm::default(),
            step_queued: false,
        };
        if respawning {
            installer.adopt(None);
        }
        installer
    });
}

/// The installer's logic: what is pending, and in which order it is done.
struct Work {
    cache: Cache,
    urgent: Revalidation,
    normal: Revalidation,
    sweep: Sweep,
}

impl Work {
    fn new(cache: Cache) -> Self {
        let (urgent, normal, sweep) = Default::default();
        Self { cache, urgent, normal, sweep }
    }

    fn deadline(&self) -> Option<Time> {
        let is_idle = self.urgent.is_idle() && self.normal.is_idle();
        if is_idle { self.sweep.deadline(&self.cache) } else { Some(Time(0)) }
    }

    fn revalidate_slice(&mut self, now: Time) {
        if !self.urgent.is_idle() {
            self.urgent.step(&mut self.cache, now);
        } else if !self.normal.is_idle() {
            self.normal.step(&mut self.cache, now);
        }
    }

    fn step(&mut self, now: Time) {
        self.revalidate_slice(now);
        if self.urgent.is_idle() && self.sweep.deadline(&self.cache).is_some_and(|due| due <= now) {
            self.sweep.step(&mut self.cache, now);
        }
    }
}

struct Installer {
    index: usize,
    installers: Installers,
    work: Work,
    admission: Admission,
    alarm: Alarm,
    step_queued: bool,
}

impl Installer {
    fn adopt(&mut self, done: Option<Reply<()>>) {
        let (index, count) = (self.index, self.installers.mailboxes.load().len());
        self.work.cache.adopt(|input| input.shard(count) == index, Time::now());
        // Urgent, so that no later change is answered before these flows have dependencies.
        self.work.urgent.add(&[Change::Everything], done);
    }

    fn step(&mut self, context: &mut Context<Self>) {
        self.admission.advance(Time::now());
        self.work.step(Time::now());
        self.schedule(context);
    }

    fn schedule(&mut self, context: &mut Context<Self>) {
        let deadline = self.work.deadline().into_iter().chain(self.admission.deadline()).min();
        if deadline.is_none_or(|deadline| deadline > Time::now()) {
            self.alarm.set(deadline, context, Self::step);
        } else if !std::mem::replace(&mut self.step_queued, true) {
            // Yielding lets the mail in between two steps.
            context.spawn(tokio::task::yield_now().into_actor(self).map(
                |(), installer, context| {
                    installer.step_queued = false;
                    installer.step(context);
                },
            ));
        }
    }
}

impl Actor for Installer {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.schedule(context);
    }
}

impl StreamHandler<InstallerMessage> for Installer {
    fn handle(&mut self, message: InstallerMessage, context: &mut Context<Self>) {
        let work = &mut self.work;
        match message {
            InstallerMessage::Install(flows) => work.cache.install(flows, Time::now),
            InstallerMessage::FilterUsed => self.admission.advance(Time::now()),
            InstallerMessage::Revalidate { changes, urgency, done } => match urgency {
                Urgency::Urgent => work.urgent.add(&changes, done),
                Urgency::Normal => work.normal.add(&changes, done),
            },
            InstallerMessage::Collect(done) => work.sweep.collect(done),
            InstallerMessage::List(reply) => _ = reply.send(work.cache.list(Time::now())),
            InstallerMessage::Adopt(done) => self.adopt(Some(done)),
        }
        self.work.revalidate_slice(Time::now());
        self.schedule(context);
    }
}

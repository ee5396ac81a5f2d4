//! The actor that runs every bond.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::mem::take;
use std::sync::Arc;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use tracing::error;
use troupe_datapath::FrameSender;
use troupe_mail::{BondError, BondMessage, FAILOVER_HEAD_START, Installers};
use troupe_runtime::{Alarm, Mailbox, Spawner, Thread, Urgency};
use troupe_views::{BondView, Bonds, MacView, Publisher, Topology, View};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::ids::{IfaceId, PortId};
use troupe_vocabulary::time::Time;

use crate::bond::{Bond, FollowUp, Frame};
use crate::saved::{SavedBond, SavedBonds};
use crate::spec::BondSpec;
use crate::{changes, logging};

/// This actor cannot wait for room in the installers' mailboxes. Past this many unanswered
/// notifications it merges further ones instead.
const MAX_UNSETTLED: usize = 64;

type MakeSender = dyn Fn() -> Result<Box<dyn FrameSender>, String> + Send + Sync;

#[derive(Clone)]
pub struct Wiring {
    pub mailbox: Mailbox<BondMessage>,
    pub installers: Installers,
    pub topology: View<Topology>,
    pub macs: MacView,
    pub bonds: Publisher<Bonds>,
    /// Called on the actor's thread, once there is a bond.
    pub sender: Arc<MakeSender>,
    /// What the last run of the daemon saved. It applies to the bonds that `topology` has now.
    pub restored: SavedBonds,
    /// Called whenever what is worth saving has changed. It must not block.
    pub save: Arc<dyn Fn(&SavedBonds) + Send + Sync>,
}

/// Runs the bonds on `thread`, which no slow actor may share.
pub fn start(spawner: &Spawner, thread: &Thread, mut wiring: Wiring) {
    let mailbox = wiring.mailbox.clone();
    spawner.spawn(thread, &mailbox, move |_respawning| BondActor {
        restored: take(&mut wiring.restored),
        wiring: wiring.clone(),
        saved: SavedBonds::new(),
        sender: None,
        bonds: BTreeMap::new(),
        ended_spells: HashMap::new(),
        touched: BTreeSet::new(),
        pending: Notification::default(),
        unsettled: 0,
        collecting: HashSet::new(),
        unrecorded: Vec::new(),
        is_failing_over: false,
        alarm: Alarm::default(),
    });
}

/// Changes for the installers, and what waits for them to take effect.
#[derive(Default)]
struct Notification {
    changes: BTreeSet<Dependency>,
    follow_ups: Vec<(PortId, FollowUp)>,
    replies: Vec<Box<dyn FnOnce()>>,
}

struct BondActor {
    wiring: Wiring,
    restored: SavedBonds,
    saved: SavedBonds,
    sender: Option<Box<dyn FrameSender>>,
    bonds: BTreeMap<PortId, Bond>,
    /// Each member's last period of carrier that the link monitor saw end, by ifindex.
    ended_spells: HashMap<u32, u64>,
    /// The bonds that may differ from their published views, or have frames to send.
    touched: BTreeSet<PortId>,
    pending: Notification,
    unsettled: usize,
    /// The bonds whose rebalance waits for the cached flows' bytes.
    collecting: HashSet<PortId>,
    /// What is still to be logged and saved.
    unrecorded: Vec<Transition>,
    is_failing_over: bool,
    alarm: Alarm,
}

struct Transition {
    port: PortId,
    old: Option<Arc<BondView>>,
    new: Option<Arc<BondView>>,
}

impl Actor for BondActor {
    type Context = Context<Self>;

    /// There are views already if an earlier actor panicked, perhaps before it told the installers.
    fn started(&mut self, context: &mut Context<Self>) {
        for (&port, view) in self.wiring.bonds.last().iter() {
            self.pending.changes.extend(changes::everything(view));
            self.touched.insert(port);
        }
        self.follow_topology(Time::now());
        // A bond that is configured later must not trust a partner from before the restart.
        self.restored.clear();
        self.conclude(context);
    }
}

impl StreamHandler<BondMessage> for BondActor {
    fn handle(&mut self, message: BondMessage, context: &mut Context<Self>) {
        let now = Time::now();
        match message {
            BondMessage::TopologyChanged(done) => {
                self.follow_topology(now);
                self.pending.replies.push(Box::new(|| _ = done.send(())));
            }
            BondMessage::CarrierLost { ifindex, up_period } => {
                self.ended_spells.insert(ifindex, up_period);
                self.begin_failover(context);
                self.follow_topology(now);
            }
            BondMessage::SlowProtocols(frames) => {
                let topology = self.wiring.topology.load();
                for (iface, frame) in frames {
                    let port = topology.ifaces.get(&iface).map(|iface| iface.port);
                    if let Some(bond) = port.and_then(|port| self.touch(port)) {
                        bond.receive(iface, &frame, now);
                    }
                }
            }
            BondMessage::Command { bond, member, command, done } => {
                let mut views = self.bonds.values().map(Bond::view);
                let port = views.find(|view| view.name == bond).map(|view| view.port);
                let found = port.and_then(|port| self.touch(port));
                let outcome = (found.ok_or(BondError::NoSuchBond(bond)))
                    .and_then(|bond| bond.obey(&member, command, now));
                self.pending.replies.push(Box::new(|| _ = done.send(outcome)));
            }
        }
        self.conclude(context);
    }
}

impl BondActor {
    fn touch(&mut self, port: PortId) -> Option<&mut Bond> {
        self.touched.insert(port);
        self.bonds.get_mut(&port)
    }

    /// The installers may be waiting for this thread's core, so the records are left for later.
    fn begin_failover(&mut self, context: &mut Context<Self>) {
        if !std::mem::replace(&mut self.is_failing_over, true) {
            context.run_later(FAILOVER_HEAD_START, |actor, _| {
                actor.is_failing_over = false;
                actor.record();
            });
        }
    }

    fn follow_topology(&mut self, now: Time) {
        let topology = self.wiring.topology.load();
        let ports = topology.bridges.values().flat_map(|bridge| &bridge.bonds);
        let specs: BTreeMap<_, _> = ports
            .filter_map(|id| BondSpec::read(&topology, topology.ports.get(id)?, &self.ended_spells))
            .map(|spec| (spec.port, spec))
            .collect();
        let members = specs.values().flat_map(|spec| &spec.members);
        self.ended_spells.retain(|&lost, _| members.clone().any(|member| member.ifindex == lost));

        let gone = self.bonds.extract_if(.., |port, _| !specs.contains_key(port));
        self.touched.extend(gone.map(|(port, _)| port));
        for (port, spec) in specs {
            if let Some(bond) = self.bonds.get_mut(&port) {
                self.touched.extend(bond.configure(spec, now).then_some(port));
            } else {
                let bond = self.create(spec, now);
                self.bonds.insert(port, bond);
                self.touched.insert(port);
            }
        }
    }

    fn create(&mut self, spec: BondSpec, now: Time) -> Bond {
        // Opening a socket takes too long to leave it until a failover.
        self.open_sender();
        let (published, macs) = (self.wiring.bonds.last(), self.wiring.macs.clone());
        if let Some(view) = published.get(&spec.port) {
            return Bond::resume(BondView::clone(view), spec, macs, now);
        }
        let others = self.bonds.values().map(Bond::view).chain(published.values().map(Arc::as_ref));
        let taken: HashSet<_> = others.map(|view| view.lacp_key).collect();
        let saved = self.restored.remove(&spec.name);
        let key = spec.choose_key(saved.as_ref().map(|it| it.key), |key| taken.contains(&key));
        match saved {
            Some(saved) => Bond::restore(&saved, spec, key, macs, now),
            None => Bond::new(spec, key, macs, now),
        }
    }

    fn ring(&mut self, context: &mut Context<Self>) {
        let now = Time::now();
        for (&port, bond) in &mut self.bonds {
            if bond.deadline().is_none_or(|due| now < due) {
                continue;
            }
            self.touched.insert(port);
            bond.update(now);
            if bond.take_due_rebalance(now) && self.collecting.insert(port) {
                let collected = actix::fut::wrap_future(self.wiring.installers.collect());
                context.spawn(collected.map(move |(), actor: &mut Self, context| {
                    actor.collecting.remove(&port);
                    if let Some(bond) = actor.touch(port) {
                        bond.rebalance(Time::now());
                    }
                    actor.conclude(context);
                }));
            }
        }
        self.conclude(context);
    }

    /// Carries out what the touched bonds want, the most pressing first.
    fn conclude(&mut self, context: &mut Context<Self>) {
        let touched = take(&mut self.touched);
        let before = self.wiring.bonds.last();
        self.publish(&touched);
        self.notify(context);

        let now = Time::now();
        let mut frames = Vec::new();
        for port in &touched {
            frames.extend(self.bonds.get_mut(port).into_iter().flat_map(|bond| bond.transmit(now)));
        }
        self.send(&frames, now);
        // Sending has moved counters and timers on.
        self.publish(&touched);
        self.notify(context);

        let after = self.wiring.bonds.last();
        self.unrecorded.extend(touched.into_iter().map(|port| Transition {
            port,
            old: before.get(&port).cloned(),
            new: after.get(&port).cloned(),
        }));
        if !self.is_failing_over {
            self.record();
        }
        let deadline = self.bonds.values().filter_map(Bond::deadline).min();
        self.alarm.set(deadline, context, Self::ring);
    }

    fn publish(&mut self, touched: &BTreeSet<PortId>) {
        let mut views = Bonds::clone(&self.wiring.bonds.last());
        for &port in touched {
            let mut bond = self.bonds.get_mut(&port);
            let follow_ups = bond.iter_mut().flat_map(|bond| bond.take_follow_ups());
            self.pending.follow_ups.extend(follow_ups.map(|step| (port, step)));
            let new = bond.map(|bond| bond.view());
            let old = match new {
                Some(view) => views.insert(port, Arc::new(view.clone())),
                None => views.remove(&port),
            };
            self.pending.changes.extend(changes::between(old.as_deref(), new));
        }
        self.wiring.bonds.publish(views);
    }

    /// Every notification is urgent, so that they take effect in the order they were made.
    fn notify(&mut self, context: &mut Context<Self>) {
        if self.unsettled >= MAX_UNSETTLED {
            return;
        }
        let Notification { changes, follow_ups, replies } = take(&mut self.pending);
        if changes.is_empty()
            && follow_ups.is_empty()
            && (replies.is_empty() || self.unsettled == 0)
        {
            return replies.into_iter().for_each(|reply| reply());
        }
        self.unsettled += 1;
        let Wiring { installers, bonds, .. } = &self.wiring;
        let views = bonds.last();
        let (later, first): (Vec<_>, Vec<_>) =
            changes.into_iter().partition(|change| changes::can_wait(change, &views));
        let [first, later] = [first, later].map(|it| it.into_iter().map(Change::Of).collect());
        installers.notify(first, Urgency::Urgent, context);
        let settled = installers.revalidate(later, Urgency::Urgent).into_actor(self);
        context.spawn(settled.map(|(), actor, context| {
            actor.unsettled -= 1;
            if follow_ups.is_empty() {
                replies.into_iter().for_each(|reply| reply());
            } else {
                actor.pending.replies.extend(replies);
            }
            let now = Time::now();
            for (port, step) in follow_ups {
                if let Some(bond) = actor.touch(port) {
                    bond.follow_up(step, now);
                }
            }
            actor.conclude(context);
        }));
    }

    fn record(&mut self) {
        let transitions = take(&mut self.unrecorded);
        for Transition { old, new, .. } in &transitions {
            new.iter().for_each(|new| logging::record(old.as_deref(), new));
        }
        self.save(&transitions.iter().map(|it| it.port).collect());
    }

    fn save(&mut self, touched: &BTreeSet<PortId>) {
        let count = self.saved.len();
        let bonds = &self.bonds;
        if touched.iter().any(|port| !bonds.contains_key(port)) {
            self.saved.retain(|name, _| bonds.values().any(|bond| bond.view().name == *name));
        }
        let mut differs = count != self.saved.len();
        for view in touched.iter().filter_map(|port| bonds.get(port)).map(Bond::view) {
            let saved = SavedBond::of(view);
            differs |= self.saved.get(&view.name) != Some(&saved);
            self.saved.insert(view.name.clone(), saved);
        }
        if differs {
            (self.wiring.save)(&self.saved);
        }
    }

    fn open_sender(&mut self) {
        if self.sender.is_none() {
            let opened = (self.wiring.sender)();
            self.sender = opened
                .inspect_err(|cause| error!("cannot send LACPDUs or learning packets: {cause}"))
                .ok();
        }
    }

    fn send(&mut self, frames: &[Frame], now: Time) {
        if frames.is_empty() {
            return;
        }
        self.open_sender();
        let Some(sender) = &mut self.sender else { return };
        let frames: Vec<(IfaceId, &[u8])> = frames.iter().map(|(to, f)| (*to, &f[..])).collect();
        sender.send(&frames);
        let topology = self.wiring.topology.load();
        for (iface, frame) in frames {
            if let Some(iface) = topology.ifaces.get(&iface) {
                iface.counters.tx.credit(Traffic::one(frame.len()), now);
            }
        }
    }
}

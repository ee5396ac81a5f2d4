//! The actor that runs every bridge's tree.

use std::collections::{BTreeSet, HashSet};
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use futures::StreamExt;
use imbl::OrdMap;
use troupe_mail::{LearnerMessage, Mailboxes, SnoopingMessage, SpanningTreeMessage, rank};
use troupe_runtime::{Alarm, Reply, Spawner, Thread, Urgency};
use troupe_views::{Bonds, Publisher, SpanningTrees, Topology, View};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::time::Time;

use crate::flushes::Flushes;
use crate::transmitter::{MakeSender, Transmitter};
use crate::tree::Tree;
use crate::{publication, spec};

const TICK: Duration = Duration::from_secs(1);
/// How long BPDUs wait for the installers to close a port. Neighbours that heard nothing for
/// three hello times would open theirs.
const CLOSING_LIMIT: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Wiring {
    pub mailboxes: Mailboxes<rank::SpanningTree>,
    pub topology: View<Topology>,
    pub bonds: View<Bonds>,
    pub trees: Publisher<SpanningTrees>,
    /// Called on the actor's thread, once there is a BPDU to send.
    pub sender: Arc<MakeSender>,
}

#[derive(Clone, Default)]
struct Instance {
    tree: Tree,
    flushes: Flushes,
}

type Instances = OrdMap<BridgeId, Arc<Instance>>;

/// Runs the trees on `thread`, which no slow actor may share.
pub fn start(spawner: &Spawner, thread: &Thread, wiring: Wiring) {
    let (mailbox, checkpoint) = (wiring.mailboxes.spanning_tree.clone(), Publisher::default());
    spawner.spawn(thread, &mailbox, move |_respawning| TreeActor {
        instances: Instances::clone(&checkpoint.last()),
        checkpoint: checkpoint.clone(),
        transmitter: Transmitter::new(
            Arc::clone(&wiring.sender),
            wiring.mailboxes.handlers.clone(),
        ),
        wiring: wiring.clone(),
        touched: BTreeSet::new(),
        closing: HashSet::new(),
        replies: Vec::new(),
        next_tick: Time::now() + TICK,
        alarm: Alarm::default(),
    });
}

struct TreeActor {
    wiring: Wiring,
    instances: Instances,
    /// A view of the machines themselves, which only this actor's respawned self reads.
    checkpoint: Publisher<Instances>,
    transmitter: Transmitter,
    /// The bridges that may differ from their published views, or have BPDUs to send.
    touched: BTreeSet<BridgeId>,
    /// The bridges that wait for cached flows to stop using a port.
    closing: HashSet<BridgeId>,
    replies: Vec<Reply<()>>,
    next_tick: Time,
    alarm: Alarm,
}

impl Actor for TreeActor {
    type Context = Context<Self>;

    /// There are trees already if an earlier actor panicked, perhaps in the middle of a closing
    /// or a flush.
    fn started(&mut self, context: &mut Context<Self>) {
        for bridge in self.bridges() {
            if let Some(instance) = self.touch(bridge) {
                instance.flushes.finish(Time::now());
            }
            self.close(bridge, vec![Dependency::Bridge(bridge).into()], context);
        }
        self.follow_topology();
        self.conclude(context);
        context.add_stream(self.wiring.bonds.changes().map(|()| BondsChanged));
    }
}

/// A bond may have gained its first member or lost its last.
struct BondsChanged;

impl StreamHandler<BondsChanged> for TreeActor {
    fn handle(&mut self, _: BondsChanged, context: &mut Context<Self>) {
        if !self.instances.is_empty() {
            self.follow_topology();
            self.conclude(context);
        }
    }
}

impl StreamHandler<SpanningTreeMessage> for TreeActor {
    fn handle(&mut self, message: SpanningTreeMessage, context: &mut Context<Self>) {
        match message {
            SpanningTreeMessage::TopologyChanged(done) => {
                self.follow_topology();
                self.replies.push(done);
            }
            SpanningTreeMessage::Bpdus(frames) => self.receive(frames),
        }
        self.conclude(context);
    }
}

impl TreeActor {
    fn bridges(&self) -> Vec<BridgeId> {
        self.instances.keys().copied().collect()
    }

    fn touch(&mut self, bridge: BridgeId) -> Option<&mut Instance> {
        self.touched.insert(bridge);
        self.instances.get_mut(&bridge).map(Arc::make_mut)
    }

    fn follow_topology(&mut self) {
        let (topology, bonds) = (self.wiring.topology.load(), self.wiring.bonds.load());
        let mut before = take(&mut self.instances);
        if before.is_empty() {
            self.next_tick = Time::now() + TICK;
        }
        for bridge in topology.bridges.values() {
            let Some(own) = spec::of_bridge(bridge) else { continue };
            let mut instance = before.remove(&bridge.id).unwrap_or_default();
            let ports = spec::of_ports(&topology, &bonds, bridge);
            Arc::make_mut(&mut instance).tree.configure(own, &ports);
            self.instances.insert(bridge.id, instance);
        }
        self.touched.extend(before.keys().chain(self.instances.keys()));
    }

    fn receive(&mut self, frames: Vec<(IfaceId, Vec<u8>)>) {
        let (topology, bonds) = (self.wiring.topology.load(), self.wiring.bonds.load());
        for (iface, frame) in frames {
            let iface = topology.ifaces.get(&iface).filter(|iface| spec::listens(&bonds, iface));
            if let Some(iface) = iface
                && let Some(instance) = self.touch(iface.bridge)
            {
                instance.tree.receive(iface.port, &frame);
            }
        }
    }

    fn ring(&mut self, context: &mut Context<Self>) {
        let now = Time::now();
        let ticks = self.next_tick <= now;
        if ticks {
            // Seconds that a stall took are not made up: BPDUs from them may still be unread.
            self.next_tick = (self.next_tick + TICK).max(now + TICK / 2);
        }
        for bridge in self.bridges() {
            if let Some(instance) = self.touch(bridge).filter(|_| ticks) {
                instance.tree.tick();
            }
        }
        self.conclude(context);
    }

    fn conclude(&mut self, context: &mut Context<Self>) {
        for bridge in take(&mut self.touched) {
            if !self.closing.contains(&bridge) {
                self.carry_out(bridge, context);
            }
        }
        self.checkpoint.publish(self.instances.clone());
        if self.closing.is_empty() && !self.replies.is_empty() {
            let replies = take(&mut self.replies);
            let answer = move || replies.into_iter().for_each(|done| _ = done.send(()));
            if self.instances.is_empty() {
                answer();
            } else {
                let settled = self.wiring.mailboxes.installers.revalidate(vec![], Urgency::Urgent);
                context.spawn(settled.into_actor(self).map(|(), _, _| answer()));
            }
        }
        let open = self.instances.iter().filter(|(bridge, _)| !self.closing.contains(bridge));
        let flushes = open.filter_map(|(_, instance)| instance.flushes.deadline());
        let tick = (!self.instances.is_empty()).then_some(self.next_tick);
        self.alarm.set(flushes.chain(tick).min(), context, Self::ring);
    }

    /// Closes ports, or else opens ports, flushes and sends BPDUs.
    fn carry_out(&mut self, bridge: BridgeId, context: &mut Context<Self>) {
        let Wiring { mailboxes, topology, bonds, trees, .. } = &self.wiring;
        let mut views = SpanningTrees::clone(&trees.last());
        let old = views.bridges.remove(&bridge);
        let Some(instance) = self.instances.get_mut(&bridge).map(Arc::make_mut) else {
            return trees.publish(views);
        };
        let (topology, bonds, old) = (topology.load(), bonds.load(), old.as_deref());
        let mut new = instance.tree.view(instance.flushes.count);
        let closes = publication::defer_openings(old, &mut new);
        let (mut bpdus, mut flushes) = (Vec::new(), false);
        if !closes {
            if instance.tree.take_flush() {
                instance.flushes.ask();
            }
            (bpdus, flushes) = (instance.tree.transmit(), instance.flushes.begin(Time::now()));
            new = instance.tree.view(instance.flushes.count);
        }
        let new = Arc::new(new);
        views.bridges.insert(bridge, Arc::clone(&new));
        trees.publish(views);

        let changes = publication::changes(&topology, bridge, old, &new);
        if closes {
            self.close(bridge, changes, context);
        } else {
            mailboxes.installers.notify(changes, Urgency::Urgent, context);
        }
        if flushes {
            self.flush(bridge, context);
        }
        for (port, bpdu) in bpdus {
            let port = topology.ports.get(&port);
            if let Some(iface) = port.and_then(|port| spec::speaker(&topology, &bonds, port)) {
                self.transmitter.send(iface, new.id.address, &bpdu);
            }
        }
        publication::log(&topology, bridge, old, &new);
    }

    fn close(&mut self, bridge: BridgeId, changes: Vec<Change>, context: &mut Context<Self>) {
        self.closing.insert(bridge);
        let settled = self.wiring.mailboxes.installers.revalidate(changes, Urgency::Urgent);
        let settled = tokio::time::timeout(CLOSING_LIMIT, settled).into_actor(self);
        context.spawn(settled.map(move |_, actor, context| {
            actor.closing.remove(&bridge);
            actor.touched.insert(bridge);
            actor.conclude(context);
        }));
    }

    fn flush(&mut self, bridge: BridgeId, context: &mut Context<Self>) {
        let Mailboxes { learner, snooping, .. } = &self.wiring.mailboxes;
        let flushed = futures::future::try_join(
            learner.ask(move |done| LearnerMessage::Flush { bridge: Some(bridge), done }),
            snooping.ask(move |done| SnoopingMessage::Flush { bridge, done }),
        );
        context.spawn(flushed.into_actor(self).map(move |outcome, actor, context| {
            if let Some(instance) = actor.touch(bridge) {
                instance.flushes.finish(Time::now());
                if outcome.is_err() {
                    instance.flushes.ask();
                }
            }
            actor.conclude(context);
        }));
    }
}

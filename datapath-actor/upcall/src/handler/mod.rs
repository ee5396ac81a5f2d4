//! The upcall handler: reads its share of the ports, and decides and sends what misses the cache.

mod decider;
mod poller;

use std::pin::Pin;
use std::task::{Poll, ready};

use actix::{Actor, ActorFuture, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use troupe_datapath::PacketIo;
use troupe_mail::{
    BondMessage, ConnectionsMessage, ExportMessage, HandlerMessage, Injection, InstallerMessage,
    LearnerMessage, ReconcilerMessage, SnoopingMessage, SpanningTreeMessage,
};
use troupe_runtime::{BusyPoll, Mailbox, Reply, Scheduling, Spawner, Thread, or_restart};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, FlowKey, Offload, OwnedPacket, Packet};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::Wiring;
use decider::{Decider, Outbox};
use poller::Poller;

/// How many rounds over its ports a busy handler makes before it looks at its mail.
const ROUNDS_PER_TURN: usize = 4;

pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    mailbox: &Mailbox<HandlerMessage>,
    index: usize,
    wiring: Wiring,
) {
    spawner.spawn(thread, mailbox, move |_| Handler {
        index,
        io: or_restart("open the datapath", wiring.datapath.packets()),
        poller: or_restart("poll the ports", Poller::new()),
        decider: Decider::new(wiring.clone()),
        busy_poll: BusyPoll::default(),
        wiring: wiring.clone(),
    });
}

struct Handler {
    index: usize,
    wiring: Wiring,
    io: Box<dyn PacketIo>,
    poller: Poller,
    decider: Decider,
    busy_poll: BusyPoll,
}

/// What goes on once a batch's frames have left.
enum AfterBatch {
    /// A port's batch. The port is paused while frames of it wait.
    Read(IfaceId),
    Answer(Reply<()>),
}

impl Handler {
    fn take_sources(&mut self) {
        let handlers = &self.wiring.mailboxes.handlers;
        let (count, sources) = (handlers.mailboxes.load().len(), handlers.sources.load());
        let ports = sources.iter().map(|(&iface, source)| (iface, source.clone()));
        let unused_ids = (IfaceId::MAX.0 + 1..).map(IfaceId);
        let all = ports.chain(unused_ids.zip(self.wiring.datapath.own_sources()));
        let ours = all.filter(|(iface, _)| iface.shard(count) == self.index);
        self.poller.replace_sources(ours.collect());
    }

    fn read(&mut self, iface: IfaceId, context: &mut Context<Self>) {
        let Some(source) = self.poller.source(iface) else { return };
        if self.io.receive(source.as_ref(), &mut self.decider).is_none() {
            self.poller.pause(iface);
            _ = self.wiring.mailboxes.reconciler.offer(ReconcilerMessage::SourceDied(iface));
        }
        self.end_batch(AfterBatch::Read(iface), context);
    }

    fn inject(&mut self, injection: &Injection, done: Reply<()>, context: &mut Context<Self>) {
        let (iface, frame, packet_out) = match injection {
            Injection::Received { iface, frame } => (*iface, frame.as_slice(), None),
            Injection::PacketOut { bridge, packet, tables } => {
                tables.iter().for_each(|tables| self.decider.use_tables(*bridge, tables));
                (IfaceId::NONE, &packet.frame[..], Some((*bridge, packet.as_ref())))
            }
        };
        let mut key = FlowKey { in_port: iface.0, ..FlowKey::default() };
        troupe_packet::extract(frame, &mut key);
        let packet = Packet { key: &key, frame, offload: Offload::default(), context: &[] };
        let actions = self.decider.decide_injected(packet, packet_out);
        if !actions.is_empty() {
            self.io.execute(packet, &actions, &mut self.decider);
            self.io.flush();
        }
        self.end_batch(AfterBatch::Answer(done), context);
    }

    fn end_batch(&mut self, then: AfterBatch, context: &mut Context<Self>) {
        let mut outbox = self.decider.end_batch().unwrap_or_default();
        let (waiting, requests) =
            (std::mem::take(&mut outbox.waiting), std::mem::take(&mut outbox.requests));
        self.post(outbox);
        let learner = &self.wiring.mailboxes.learner;
        if waiting.is_empty() {
            if !requests.is_empty() {
                learner.offer(LearnerMessage::Learn { requests, visible: None });
            }
            if let AfterBatch::Answer(done) = then {
                _ = done.send(());
            }
        } else {
            if let AfterBatch::Read(iface) = then {
                self.poller.pause(iface);
            }
            // Never shed: a paused port cannot ask again, which bounds these requests.
            let visible =
                learner.ask(|done| LearnerMessage::Learn { requests, visible: Some(done) });
            context.spawn(visible.into_actor(self).map(move |_, handler, context| {
                handler.release(&waiting, then, context);
            }));
        }
    }

    fn release(
        &mut self,
        waiting: &[(OwnedPacket, Vec<Action>)],
        then: AfterBatch,
        context: &mut Context<Self>,
    ) {
        for (packet, actions) in waiting.iter().filter(|(_, actions)| !actions.is_empty()) {
            self.io.execute(packet.borrow(), actions, &mut self.decider);
        }
        self.io.flush();
        if let AfterBatch::Read(iface) = then {
            self.poller.resume(iface);
        }
        self.end_batch(then, context);
    }

    fn post(&self, outbox: Outbox) {
        let Outbox { admitted, slow_protocols, bpdus, snooped, samples, packet_ins, .. } = outbox;
        let mailboxes = &self.wiring.mailboxes;
        if let Some(installer) =
            outbox.installer.filter(|_| outbox.is_filter_used || !admitted.is_empty())
            && let Some(installer) = mailboxes.installers.mailboxes.load().get(installer)
        {
            if outbox.is_filter_used {
                installer.offer(InstallerMessage::FilterUsed);
            }
            if !admitted.is_empty() {
                installer.offer(InstallerMessage::Install(admitted));
            }
        }
        if !slow_protocols.is_empty() {
            mailboxes.bonds.offer(BondMessage::SlowProtocols(slow_protocols));
        }
        if !bpdus.is_empty() {
            mailboxes.spanning_tree.offer(SpanningTreeMessage::Bpdus(bpdus));
        }
        if !snooped.is_empty() {
            mailboxes.snooping.offer(SnoopingMessage::Snooped(snooped));
        }
        if !samples.is_empty() {
            let cookies: Vec<u128> = samples.iter().map(|sample| sample.cookie).collect();
            if !mailboxes.export.offer(ExportMessage::Samples(samples)) {
                self.wiring.views.export.load().count_shed(&cookies);
            }
        }
        if let Some(&(_, input, _)) = packet_ins.first() {
            let traffic = Traffic { packets: packet_ins.len() as u64, bytes: 0 };
            if !mailboxes.connections.offer(ConnectionsMessage::PacketIns(packet_ins)) {
                let topology = self.wiring.views.topology.load();
                topology.drops_of(input).record(
                    DropReason::PacketInShed,
                    traffic,
                    None,
                    Time::now(),
                );
            }
        }
    }
}

impl Actor for Handler {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.take_sources();
        context.spawn(ReadPorts(Vec::new()));
    }
}

impl StreamHandler<HandlerMessage> for Handler {
    fn handle(&mut self, message: HandlerMessage, context: &mut Context<Self>) {
        match message {
            HandlerMessage::SourcesChanged(done) => {
                self.take_sources();
                _ = done.send(());
            }
            HandlerMessage::Inject { injection, done } => self.inject(&injection, done, context),
        }
    }
}

/// Runs for as long as the handler does. It holds the ports of the current round.
struct ReadPorts(Vec<IfaceId>);

impl ActorFuture<Handler> for ReadPorts {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        handler: &mut Handler,
        context: &mut Context<Handler>,
        task: &mut std::task::Context<'_>,
    ) -> Poll<()> {
        for _ in 0..ROUNDS_PER_TURN {
            or_restart("poll the ports", ready!(handler.poller.poll_ready(task, &mut self.0)));
            for &iface in &self.0 {
                handler.read(iface, context);
            }
            if handler.wiring.views.topology.load().daemon.busy_poll {
                handler.busy_poll.expect_more();
            }
        }
        Scheduling::note_backlog();
        task.waker().wake_by_ref();
        Poll::Pending
    }
}

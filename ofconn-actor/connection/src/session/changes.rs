//! Mods, packet-outs, barriers and commits. Runs of mods travel to the tables together, and runs
//! of packet-outs do not wait for each other, but neither kind passes the other.

use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use troupe_messages::actor::Linger;
use troupe_messages::ids::IfaceId;
use troupe_messages::mail::{
    ConnectionsMessage, FlowTablesMessage, HandlerMessage, Injection, Mods, Progress, Refusal,
};
use troupe_messages::openflow::model::{
    FlowCommand, GroupMod, MeterMod, Mod, OfAction, OfError, PacketOut,
};
use troupe_messages::time::Time;
use troupe_ofwire::{BundleControl, Dialect, Request, Response, stored};

use super::Session;
use super::bundles::Messages;
use crate::connection::ConnectionMessage;

/// Spreads the cost of a trip to the tables, yet holds them for only milliseconds.
const MODS_PER_BATCH: usize = 512;
/// One batch of a handler's.
const PACKET_OUTS_IN_FLIGHT: usize = 64;
/// How long a mod waits for a barrier from a peer that sent one after its last mod, so that the
/// two make one trip to the tables.
const BARRIER_PATIENCE: Duration = Duration::from_millis(2);
/// Without an answer we cannot say what was applied. A controller sorts that out on reconnecting.
const NO_ANSWER: &str = "the flow tables did not answer";

#[derive(Default)]
pub struct Changes {
    mods: Mods,
    /// The message of each mod, to quote if it is refused.
    requests: Vec<Bytes>,
    /// A full batch that the tables work on while the next is read.
    in_flight: Option<Batch>,
    /// How often the tables had been respawned when the batches that are not yet visible began.
    respawns_before: Option<u64>,
    expects_barrier: bool,
    linger: Linger,
    held_until: Option<Time>,
    packet_outs: Vec<LocalBoxFuture<'static, ()>>,
    /// Something since the last barrier may have caused events, which must precede its reply.
    may_have_events: bool,
}

struct Batch {
    requests: Vec<Bytes>,
    changes_ports: bool,
    /// `None` if the tables may have lost this batch or an earlier one.
    outcome: LocalBoxFuture<'static, Option<Vec<Refusal>>>,
}

impl Changes {
    pub fn deadline(&self) -> Option<Time> {
        self.held_until
    }
}

fn may_cause_events(mods: &Mods) -> bool {
    use FlowCommand::{Delete, DeleteStrict};
    use Mod::{Group, Meter, Port};
    mods.flows().iter().any(|flow| matches!(flow.command, Delete | DeleteStrict))
        || mods.others().any(|change| {
            matches!(change, Group(GroupMod::Delete(_)) | Meter(MeterMod::Delete(_)) | Port(_))
        })
}

impl Session {
    pub(super) fn queue_mod(&mut self, change: Mod, request: Bytes) {
        stored::push(&mut self.changes.mods, change);
        self.changes.requests.push(request);
        if self.changes.requests.len() >= MODS_PER_BATCH {
            let batch = self.send_batch(Progress::Accepted);
            if let Some(earlier) = self.changes.in_flight.replace(batch) {
                self.await_batches(vec![earlier], None);
            }
        }
    }

    /// For when no request is waiting. True if it sent anything.
    pub(super) fn send_idle_changes(&mut self, now: Time) -> bool {
        let changes = &mut self.changes;
        let is_held = changes.expects_barrier
            && changes.requests.len() == 1
            && now < *changes.held_until.get_or_insert(now + BARRIER_PATIENCE);
        !is_held && self.finish_mods()
    }

    /// This and the next two suspend the session, and return true, if there is anything to finish.
    pub(super) fn finish_changes(&mut self) -> bool {
        self.finish_mods() || self.finish_packet_outs()
    }

    pub(super) fn finish_mods(&mut self) -> bool {
        let has_mods = !self.changes.requests.is_empty() || self.changes.in_flight.is_some();
        if has_mods {
            self.changes.expects_barrier = false;
            self.apply(None);
        }
        has_mods
    }

    pub(super) fn finish_packet_outs(&mut self) -> bool {
        let in_flight = std::mem::take(&mut self.changes.packet_outs);
        let has_any = !in_flight.is_empty();
        if has_any {
            self.after(futures::future::join_all(in_flight), |_, _| {});
        }
        has_any
    }

    pub(super) fn barrier(&mut self, xid: u32) {
        self.changes.expects_barrier = true;
        self.changes.linger.expect_more(Time::now());
        self.apply(Some(xid));
    }

    fn apply(&mut self, barrier: Option<u32>) {
        let earlier = self.changes.in_flight.take();
        let batch = self.send_batch(barrier.map_or(Progress::Visible, |_| Progress::Obeyed));
        self.await_batches(earlier.into_iter().chain([batch]).collect(), barrier);
    }

    fn send_batch(&mut self, until: Progress) -> Batch {
        let mods = std::mem::take(&mut self.changes.mods);
        if until == Progress::Accepted {
            self.changes.mods = mods.empty_like();
        }
        self.changes.held_until = None;
        let (bridge, changes_ports) = (self.identity.bridge, self.note_effects(&mods));
        let tables = self.switch().mailboxes.flow_tables.clone();
        let respawns = self.changes.respawns_before.take().unwrap_or(tables.status().restarts());
        self.changes.respawns_before = (until == Progress::Accepted).then_some(respawns);
        let outcome = tables
            .ask(move |reply| FlowTablesMessage::Apply { bridge, mods, until, reply })
            .map(move |answer| answer.ok().filter(|_| tables.status().restarts() == respawns))
            .boxed_local();
        Batch { requests: std::mem::take(&mut self.changes.requests), changes_ports, outcome }
    }

    fn await_batches(&mut self, batches: Vec<Batch>, barrier: Option<u32>) {
        let changes_ports = batches.iter().any(|batch| batch.changes_ports);
        let refused = async {
            let mut refused = Vec::new();
            for Batch { requests, outcome, .. } in batches {
                let refusals = outcome.await?.into_iter();
                refused.extend(
                    refusals.filter_map(|it| Some((requests.get(it.index)?.clone(), it.error))),
                );
            }
            Some(refused)
        };
        self.after(refused, move |session, refused| {
            let Some(refused) = refused else { return session.abort(NO_ANSWER) };
            refused.iter().for_each(|(request, error)| session.refuse(request, *error));
            session.conclude(changes_ports, barrier.map(|xid| (xid, Response::Barrier)));
        });
    }

    /// Returns whether a port is among what they change.
    fn note_effects(&mut self, mods: &Mods) -> bool {
        self.changes.may_have_events |= may_cause_events(mods);
        mods.others().any(|change| matches!(change, Mod::Port(_)))
    }

    /// Has changed ports announced, and sends `reply` after the events that it covers.
    fn conclude(&mut self, changes_ports: bool, reply: Option<(u32, Response<'static>)>) {
        let flushes = reply.is_some() && std::mem::take(&mut self.changes.may_have_events);
        let respond = move |session: &mut Self, ()| {
            reply.into_iter().for_each(|(xid, response)| session.respond(xid, response));
        };
        if !changes_ports && !flushes {
            return respond(self, ());
        }
        let manager = self.switch().mailboxes.connections.clone();
        let (bridge, ours) = (self.identity.bridge, self.identity.mailbox.clone());
        let delivered = async move {
            if changes_ports {
                manager.send(ConnectionsMessage::PortsChanged(bridge)).room().await;
            }
            _ = manager.ask(ConnectionsMessage::Flush).await;
            _ = ours.ask(ConnectionMessage::Flush).await;
        };
        self.after(delivered, respond);
    }

    pub(super) fn send_packet(&mut self, packet: Box<PacketOut>) -> Result<(), OfError> {
        let is_unknown = |action: &OfAction| matches!(action, OfAction::Group(id) if !self.pipeline().groups.contains_key(id));
        if packet.actions.iter().any(is_unknown) {
            return Err(OfError::BadOutGroup);
        }
        let sent = self.inject(packet);
        self.changes.packet_outs.push(sent);
        if self.changes.packet_outs.len() >= PACKET_OUTS_IN_FLIGHT {
            self.finish_packet_outs();
        }
        Ok(())
    }

    /// Queues the frame at once. The future ends when it is sent.
    fn inject(&mut self, packet: Box<PacketOut>) -> LocalBoxFuture<'static, ()> {
        self.changes.may_have_events = true;
        let bridge = self.identity.bridge;
        let injection = Injection::PacketOut { bridge, packet };
        // Always the same handler, which keeps the frames in order.
        let handler = self.switch().mailboxes.handlers.of(IfaceId(bridge.0));
        let sent = handler
            .map(|handler| handler.ask(move |done| HandlerMessage::Inject { injection, done }));
        futures::future::OptionFuture::from(sent).map(drop).boxed_local()
    }

    pub(super) fn commit(
        &mut self,
        messages: Messages,
        control: BundleControl,
        request: Bytes,
        xid: u32,
    ) {
        self.after(decode_bundle(messages, self.dialect), move |session, bundle| {
            let Contents { mods, requests, packets } = bundle;
            let changes_ports = session.note_effects(&mods);
            let bridge = session.identity.bridge;
            let tables = &session.switch().mailboxes.flow_tables;
            let outcome =
                tables.ask(move |reply| FlowTablesMessage::Commit { bridge, mods, reply });
            session.after(outcome, move |session, outcome| match outcome {
                Ok(Ok(())) => session.send_bundled(packets.into_iter(), move |session| {
                    session.conclude(changes_ports, Some((xid, Response::Bundle(control))));
                }),
                Ok(Err(refusal)) => {
                    requests
                        .get(refusal.index)
                        .into_iter()
                        .for_each(|it| session.refuse(it, refusal.error));
                    session.refuse(&request, OfError::BundleFailed);
                }
                Err(_) => session.abort(NO_ANSWER),
            });
        });
    }

    /// A bundle's frames leave once all of its mods are in force.
    fn send_bundled(
        &mut self,
        mut packets: std::vec::IntoIter<PacketOut>,
        then: impl FnOnce(&mut Self) + 'static,
    ) {
        let Some(packet) = packets.next() else { return then(self) };
        let sent = self.inject(Box::new(packet));
        self.after(sent, |session, ()| session.send_bundled(packets, then));
    }
}

#[derive(Default)]
struct Contents {
    mods: Mods,
    requests: Vec<Bytes>,
    packets: Vec<PacketOut>,
}

/// In steps, so that a large bundle delays no echo.
async fn decode_bundle(messages: Messages, dialect: Dialect) -> Contents {
    let mut contents = Contents::default();
    for (count, message) in (1..).zip(messages) {
        match Request::decode(&message, dialect) {
            Ok(Request::Mod(change)) => {
                stored::push(&mut contents.mods, change);
                contents.requests.push(message);
            }
            Ok(Request::PacketOut(packet)) => contents.packets.push(*packet),
            // Nothing else is let into a bundle.
            _ => {}
        }
        if count % super::STEPS_PER_TURN == 0 {
            tokio::task::yield_now().await;
        }
    }
    contents
}

//! Mods, packet-outs and barriers. Runs of mods travel to the tables together, and runs
//! of packet-outs do not wait for each other, but neither kind passes the other.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use troupe_mail::{
    ConnectionsMessage, FlowTablesMessage, HandlerMessage, Injection, Progress, ReconcilerMessage,
    Refusal,
};
use troupe_ofwire::{Response, stored};
use troupe_runtime::BusyPoll;
use troupe_views::tables::Pipeline;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::{
    FlowCommand, GroupMod, MeterMod, Mod, Mods, OfAction, OfError, PacketOut,
};
use troupe_vocabulary::time::Time;

use super::Session;
use crate::connection::ConnectionMessage;
use crate::ports;

/// Spreads the cost of a trip to the tables, yet holds them for only milliseconds.
const MODS_PER_BATCH: usize = 512;
/// One batch of a handler's.
const PACKET_OUTS_IN_FLIGHT: usize = 64;
/// How long a mod waits for a barrier from a peer that sent one after its last mod, so that the
/// two make one trip to the tables.
const BARRIER_WAIT: Duration = Duration::from_millis(2);
/// Without an answer we cannot say what was applied. A controller sorts that out on reconnecting.
pub(super) const NO_ANSWER: &str = "the flow tables did not answer";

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
    busy_poll: BusyPoll,
    deferred_until: Option<Time>,
    /// The devices that port-mods set up or down.
    pub admin_states: Vec<(IfaceId, bool)>,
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
        self.deferred_until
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
    pub(super) fn queue_mod(&mut self, mut change: Mod, request: Bytes) -> Result<(), OfError> {
        let admin_state =
            ports::take_admin_state(&self.switch().views, self.identity.bridge, &mut change)?;
        self.changes.admin_states.extend(admin_state);
        stored::push(&mut self.changes.mods, change);
        self.changes.requests.push(request);
        if self.changes.requests.len() >= MODS_PER_BATCH {
            let batch = self.send_batch(Progress::Accepted);
            if let Some(earlier) = self.changes.in_flight.replace(batch) {
                self.await_batches(vec![earlier], None);
            }
        }
        Ok(())
    }

    /// For when no request is waiting. True if it sent anything.
    pub(super) fn send_idle_changes(&mut self, now: Time) -> bool {
        let changes = &mut self.changes;
        let is_deferred = changes.expects_barrier
            && changes.requests.len() == 1
            && !Time::is_stopped()
            && now < *changes.deferred_until.get_or_insert(now + BARRIER_WAIT);
        !is_deferred && self.finish_mods()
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
        self.changes.busy_poll.expect_more();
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
        self.changes.deferred_until = None;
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
    pub(super) fn note_effects(&mut self, mods: &Mods) -> bool {
        self.changes.may_have_events |= may_cause_events(mods);
        mods.others().any(|change| matches!(change, Mod::Port(_)))
    }

    /// Has changed ports reported, and sends `reply` after the events that it covers.
    pub(super) fn conclude(
        &mut self,
        changes_ports: bool,
        reply: Option<(u32, Response<'static>)>,
    ) {
        let flushes = reply.is_some() && std::mem::take(&mut self.changes.may_have_events);
        let respond = move |session: &mut Self, ()| {
            reply.into_iter().for_each(|(xid, response)| session.respond(xid, response));
        };
        if !changes_ports && !flushes {
            return respond(self, ());
        }
        let manager = self.switch().mailboxes.connections.clone();
        let (bridge, ours) = (self.identity.bridge, self.identity.mailbox.clone());
        let reconciler = self.switch().mailboxes.reconciler.clone();
        let admin_states =
            if changes_ports { std::mem::take(&mut self.changes.admin_states) } else { Vec::new() };
        let delivered = async move {
            if changes_ports {
                _ = reconciler
                    .ask(|done| ReconcilerMessage::PortsModified { admin_states, done })
                    .await;
                manager.deliver(ConnectionsMessage::PortsChanged(bridge)).await;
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
        let sent = self.inject(packet, None);
        self.changes.packet_outs.push(sent);
        if self.changes.packet_outs.len() >= PACKET_OUTS_IN_FLIGHT {
            self.finish_packet_outs();
        }
        Ok(())
    }

    /// Queues the frame at once. The future ends when it is sent.
    pub(super) fn inject(
        &mut self,
        packet: Box<PacketOut>,
        tables: Option<Arc<Pipeline>>,
    ) -> LocalBoxFuture<'static, ()> {
        self.changes.may_have_events = true;
        let bridge = self.identity.bridge;
        let injection = Injection::PacketOut { bridge, packet, tables };
        // Always the same handler, which keeps the frames in order.
        let handler = self.switch().mailboxes.handlers.of(IfaceId(bridge.0));
        let sent = handler
            .map(|handler| handler.ask(move |done| HandlerMessage::Inject { injection, done }));
        futures::future::OptionFuture::from(sent).map(drop).boxed_local()
    }
}

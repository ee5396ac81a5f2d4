//! The connections: starting them, their roles, and their ends.

use std::sync::Arc;

use actix::{ActorFutureExt, AsyncContext, Context, WrapFuture};
use tokio::sync::oneshot;
use troupe_mail::rank;
use troupe_ofwire::Event;
use troupe_runtime::{Mailbox, Sender};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{OfError, Role};
use troupe_vocabulary::time::Time;

use super::endpoint::EndpointId;
use super::{Closure, ConnectionId, Interest, Manager};
use crate::connection::{Connection, ConnectionMessage};
use crate::session::Identity;
use crate::transport::Socket;

/// For each listener: far more than the `ovs-ofctl`s of any parallel script.
const MAX_PEERS: usize = 256;

pub struct Peer {
    pub bridge: BridgeId,
    pub endpoint: EndpointId,
    pub mailbox: Sender<rank::ConnectionManager, ConnectionMessage>,
    pub address: String,
    pub is_outgoing: bool,
    pub since: Time,
    /// `None` until a version is agreed.
    pub interest: Option<Interest>,
    pub role: Role,
}

impl Peer {
    pub fn wants_events(&self) -> bool {
        self.interest.is_some_and(|interest| interest.wants_events)
    }

    fn assign(&mut self, role: Role, context: &mut Context<Manager>) {
        self.role = role;
        self.mailbox.send(ConnectionMessage::Role(role), context);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.mailbox.close();
    }
}

impl Manager {
    pub(super) fn admit(
        &mut self,
        endpoint_id: EndpointId,
        socket: Socket,
        context: &mut Context<Self>,
    ) {
        let (id, threads) = (ConnectionId(self.next_id()), self.kept.threads.load());
        let Some(endpoint) = self.endpoints.get_mut(&endpoint_id) else { return };
        let Some(thread) = threads.get(id.0 as usize % threads.len().max(1)) else { return };
        if self.peers.values().filter(|peer| peer.endpoint == endpoint_id).count() >= MAX_PEERS {
            self.kept.switch.metrics.refusals.increment(1);
            return endpoint
                .note_fault(format!("the listener has {MAX_PEERS} connections already"));
        }
        let mailbox = Mailbox::new("connection", format!("{}/{}", endpoint.bridge_name, id.0));
        let identity = Identity {
            id,
            bridge: endpoint.bridge,
            is_management: endpoint.is_management,
            is_remote: socket.is_tcp(),
            mailbox: mailbox.sender(),
            manager: self.reports.sender(),
            switch: Arc::clone(&self.kept.switch),
        };
        let peer = Peer {
            bridge: endpoint.bridge,
            endpoint: endpoint_id,
            mailbox: mailbox.sender(),
            address: socket.peer(),
            is_outgoing: endpoint.is_outgoing(),
            since: Time::now(),
            interest: None,
            role: Role::Equal,
        };
        let (closed, closure) = oneshot::channel();
        let (mut socket, mut closed) = (Some(socket), Some(closed));
        self.kept.spawner.spawn(thread, &peer.mailbox, move |_| {
            Connection::new(identity.clone(), socket.take(), closed.take())
        });
        self.peers.insert(id, peer);
        context.spawn(closure.into_actor(self).map(move |closure, manager, _| {
            manager.forget(id, closure.unwrap_or(Closure { fault: None, last_heard: Time::now() }));
            manager.publish();
        }));
    }

    pub(super) fn note_interest(&mut self, id: ConnectionId, interest: Interest) {
        if let Some(peer) = self.peers.get_mut(&id)
            && peer.interest.replace(interest).is_none()
            && let Some(endpoint) = self.endpoints.get(&peer.endpoint).filter(|it| it.is_outgoing())
        {
            let (connection, target) =
                (&peer.mailbox.status().instance, endpoint.target.to_string());
            tracing::info!(?connection, ?target, version = ?interest.version, "connected to a controller");
        }
    }

    fn forget(&mut self, id: ConnectionId, Closure { fault, last_heard }: Closure) {
        let Some(peer) = self.peers.remove(&id) else { return };
        let Some(endpoint) = self.endpoints.get_mut(&peer.endpoint) else { return };
        if peer.is_outgoing {
            if peer.interest.is_some() {
                endpoint.note_disconnection(peer.since);
                if let Some(state) = self.bridges.get_mut(&peer.bridge) {
                    state.last_heard = Some(last_heard);
                }
            }
            self.retry_later(
                peer.endpoint,
                fault.unwrap_or_else(|| "the connection was closed".into()),
            );
        } else if let Some(why) = fault.filter(|_| !endpoint.is_management) {
            endpoint.note_fault(why);
        }
    }

    pub(super) fn assign_role(
        &mut self,
        id: ConnectionId,
        role: Option<Role>,
        generation: Option<u64>,
        context: &mut Context<Self>,
    ) -> Result<Option<u64>, OfError> {
        let bridge = self.peers.get(&id).ok_or(OfError::NotPermitted)?.bridge;
        let known = &mut self.bridges.get_mut(&bridge).ok_or(OfError::NotPermitted)?.generation;
        let Some(role) = role else { return Ok(*known) };
        if let Some(generation) = generation.filter(|_| role != Role::Equal) {
            // Generation ids wrap around.
            if known.is_some_and(|known| generation.wrapping_sub(known).cast_signed() < 0) {
                return Err(OfError::StaleRole);
            }
            *known = Some(generation);
        }
        for (&other, peer) in self.peers.iter_mut().filter(|(_, peer)| peer.bridge == bridge) {
            if other == id {
                peer.assign(role, context);
            } else if role == Role::Master && peer.role == Role::Master {
                peer.assign(Role::Slave, context);
                let demoted = Event::Demoted { generation: known.unwrap_or(u64::MAX) };
                peer.mailbox.send(ConnectionMessage::Events([demoted].into()), context);
            }
        }
        Ok(*known)
    }
}

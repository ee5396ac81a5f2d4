//! The actor that knows every bridge's endpoints and connections.

mod endpoint;
mod events;
mod peers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, StreamHandler};
use futures::StreamExt;
use imbl::OrdMap;
use troupe_config::{ControllerTarget, OpenFlowVersion};
use troupe_messages::actor::{Mailbox, Reply, Spawner, Thread};
use troupe_messages::ids::{BridgeId, IfaceId};
use troupe_messages::mail::{ConnectionsMessage, FlowTablesMessage};
use troupe_messages::openflow::model::{ControllerState, ControllerStatus, OfError, Role};
use troupe_messages::openflow::tables::Presence;
use troupe_messages::time::Time;
use troupe_messages::view::{Bridge, LacpStatus, Publisher, Topology, View, differences};
use troupe_ofwire::PortDescription;

use self::endpoint::{Endpoint, EndpointId};
use self::peers::Peer;
use crate::Switch;
use crate::connection::ConnectionMessage;
use crate::transport::Socket;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(u64);

#[derive(Clone, Copy, Debug)]
pub struct Interest {
    pub version: OpenFlowVersion,
    pub wants_events: bool,
}

/// What connections and endpoints tell the manager.
#[derive(Debug)]
pub enum Report {
    Connected {
        endpoint: EndpointId,
        socket: Socket,
    },
    /// A call failed.
    Unreachable {
        endpoint: EndpointId,
        why: String,
    },
    /// It is time to call, or to try to listen, again.
    Retry(EndpointId),
    Interested {
        id: ConnectionId,
        interest: Interest,
        done: Reply<()>,
    },
    /// The reply has the bridge's generation id.
    RoleWanted {
        id: ConnectionId,
        role: Option<Role>,
        generation: Option<u64>,
        reply: Reply<Result<Option<u64>, OfError>>,
    },
    Closed {
        id: ConnectionId,
        fault: Option<String>,
        last_heard: Time,
    },
}

/// What outlives a panic. Connections do not: they are made again, and their rules stay.
#[derive(Clone)]
pub struct Seed {
    pub switch: Arc<Switch>,
    pub spawner: Spawner,
    pub threads: View<Vec<Thread>>,
    pub status: Publisher<Vec<ControllerStatus>>,
    pub port_births: Publisher<OrdMap<IfaceId, Time>>,
}

struct BridgeState {
    config: Arc<Bridge>,
    /// What the peers have been told, by port number.
    ports: BTreeMap<u32, (IfaceId, PortDescription)>,
    generation: Option<u64>,
    /// What the flow tables have been told.
    presence: Option<Presence>,
    /// The latest word of the controllers that have left since then.
    last_heard: Option<Time>,
}

pub struct Manager {
    seed: Seed,
    reports: Mailbox<Report>,
    followed: Arc<Topology>,
    bridges: BTreeMap<BridgeId, BridgeState>,
    endpoints: BTreeMap<EndpointId, Endpoint>,
    peers: BTreeMap<ConnectionId, Peer>,
    last_id: u64,
}

impl Manager {
    pub fn new(seed: Seed) -> Self {
        Self {
            seed,
            reports: Mailbox::new("connection_reports", 0),
            followed: Arc::default(),
            bridges: BTreeMap::new(),
            endpoints: BTreeMap::new(),
            peers: BTreeMap::new(),
            last_id: 0,
        }
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn follow_topology(&mut self, context: &mut Context<Self>) {
        let topology = self.seed.switch.views.topology.load();
        self.close_outdated(&topology);
        let before = std::mem::replace(&mut self.followed, Arc::clone(&topology));
        let mut changed: BTreeMap<BridgeId, BTreeSet<u32>> = BTreeMap::new();
        for (old, new) in differences(&before.ifaces, &topology.ifaces) {
            for iface in old.into_iter().chain(new) {
                changed.entry(iface.bridge).or_default().insert(iface.ofport);
            }
        }
        self.bridges.retain(|id, _| topology.bridges.contains_key(id));
        for bridge in topology.bridges.values() {
            self.follow_bridge(&topology, bridge);
            if let Some(numbers) = changed.remove(&bridge.id) {
                self.announce_ports(bridge.id, numbers, context);
            }
        }
        self.publish();
    }

    fn close_outdated(&mut self, topology: &Topology) {
        self.endpoints.retain(|_, endpoint| {
            let bridge = topology.bridges.get(&endpoint.bridge);
            bridge.is_some_and(|bridge| {
                endpoint.is_management
                    || bridge.settings.openflow.controllers.contains(&endpoint.target)
            })
        });
        self.peers.retain(|_, peer| self.endpoints.contains_key(&peer.endpoint));
        let is_ssl_changed = self.followed.ssl != topology.ssl;
        for peer in self.peers.values() {
            let Some(endpoint) = self.endpoints.get(&peer.endpoint) else { continue };
            let before = self.bridges.get(&peer.bridge).map(|state| state.config.datapath_id);
            let now = topology.bridges.get(&peer.bridge).map(|bridge| bridge.datapath_id);
            // A controller learns the datapath id only when it connects.
            if (before != now && !endpoint.is_management) || (is_ssl_changed && endpoint.uses_tls())
            {
                peer.mailbox.close();
            }
        }
    }

    fn follow_bridge(&mut self, topology: &Topology, bridge: &Arc<Bridge>) {
        let is_new = !self.bridges.contains_key(&bridge.id);
        let state = self.bridges.entry(bridge.id).or_insert_with(|| BridgeState {
            config: Arc::clone(bridge),
            ports: BTreeMap::new(),
            generation: None,
            presence: None,
            last_heard: None,
        });
        let before = std::mem::replace(&mut state.config, Arc::clone(bridge));
        if is_new {
            let path = topology.daemon.run_dir.join(format!("{}.mgmt", bridge.name));
            self.add_endpoint(bridge, ControllerTarget::ListenUnix(path), true);
        } else if before.settings.openflow == bridge.settings.openflow {
            return;
        }
        for target in &bridge.settings.openflow.controllers {
            let is_this = |it: &Endpoint| it.bridge == bridge.id && it.target == *target;
            if !self.endpoints.values().any(is_this) {
                self.add_endpoint(bridge, target.clone(), false);
            }
        }
        // One for each change of the configuration, which waits for the last.
        self.peers_of(bridge.id)
            .for_each(|peer| drop(peer.mailbox.send(ConnectionMessage::SettingsChanged)));
    }

    fn add_endpoint(&mut self, bridge: &Bridge, target: ControllerTarget, is_management: bool) {
        let id = EndpointId(self.next_id());
        let endpoint = Endpoint::new(id, bridge, target, is_management, self.reports.clone());
        self.endpoints.insert(id, endpoint);
        self.attempt(id);
    }

    fn attempt(&mut self, id: EndpointId) {
        let topology = self.seed.switch.views.topology.load();
        if let Some(endpoint) = self.endpoints.get_mut(&id)
            && let Err(error) = endpoint.attempt(&topology)
        {
            self.retry_later(id, error.to_string());
        }
    }

    fn retry_later(&mut self, id: EndpointId, why: String) {
        if let Some(endpoint) = self.endpoints.get_mut(&id)
            && let Some(state) = self.bridges.get(&endpoint.bridge)
        {
            endpoint.retry_later(why, state.config.settings.openflow.max_backoff);
        }
    }

    fn peers_of(&self, bridge: BridgeId) -> impl Iterator<Item = &Peer> {
        self.peers.values().filter(move |peer| peer.bridge == bridge)
    }

    /// Tells the flow tables and the status view what has changed.
    fn publish(&mut self) {
        self.seed.switch.metrics.connections.set(self.peers.len() as f64);
        let mut presences: BTreeMap<BridgeId, Presence> = BTreeMap::new();
        let mut connected: BTreeMap<EndpointId, Vec<(ControllerState, Time)>> = BTreeMap::new();
        for peer in self.peers.values() {
            let Some(Interest { version, wants_events }) = peer.interest else { continue };
            let presence = presences.entry(peer.bridge).or_default();
            presence.has_controller |= peer.was_called;
            presence.hears_misses |=
                wants_events && version == OpenFlowVersion::V1_0 && peer.role != Role::Slave;
            let state =
                ControllerState::Connected { peer: peer.address.clone(), version, role: peer.role };
            connected.entry(peer.endpoint).or_default().push((state, peer.since));
        }
        for (&id, state) in &mut self.bridges {
            let presence = presences.remove(&id).unwrap_or_default();
            let last_heard = state.last_heard.take().filter(|_| !presence.has_controller);
            if state.presence.replace(presence) != Some(presence) {
                // The flow tables hold on our mailbox, so we must not hold on theirs.
                drop(
                    self.seed
                        .switch
                        .mailboxes
                        .flow_tables
                        .send(FlowTablesMessage::Presence(id, presence, last_heard)),
                );
            }
        }
        let shown = self.endpoints.iter().filter(|(_, endpoint)| !endpoint.is_management);
        let status = shown
            .flat_map(|(id, endpoint)| endpoint.status(connected.remove(id).unwrap_or_default()));
        self.seed.status.publish(status.collect());
    }
}

impl Actor for Manager {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.add_stream(self.reports.inbox());
        context.add_stream(self.seed.switch.views.bonds.changes().map(|()| BondsChanged));
        self.follow_topology(context);
    }
}

/// LACP may have changed which members are live.
struct BondsChanged;

impl StreamHandler<BondsChanged> for Manager {
    fn handle(&mut self, _: BondsChanged, context: &mut Context<Self>) {
        let (bonds, topology) = (self.seed.switch.views.bonds.load(), Arc::clone(&self.followed));
        for bond in bonds.values().filter(|bond| bond.lacp != LacpStatus::Off) {
            let members = bond.members.iter().filter_map(|it| topology.ifaces.get(&it.iface));
            self.announce_ports(bond.bridge, members.map(|iface| iface.ofport).collect(), context);
        }
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        self.reports.abandon();
    }
}

impl StreamHandler<ConnectionsMessage> for Manager {
    fn handle(&mut self, message: ConnectionsMessage, context: &mut Context<Self>) {
        match message {
            ConnectionsMessage::TopologyChanged(done) => {
                self.follow_topology(context);
                _ = done.send(());
            }
            ConnectionsMessage::PacketIns(packets) => self.hand_out_packet_ins(packets),
            ConnectionsMessage::FlowsRemoved(bridge, rules) => {
                self.announce_removals(bridge, rules, context)
            }
            ConnectionsMessage::PortsChanged(bridge) => {
                let known = self.bridges.get(&bridge).into_iter().flat_map(|it| it.ports.keys());
                self.announce_ports(bridge, known.copied().collect(), context);
            }
            ConnectionsMessage::Flush(done) => _ = done.send(()),
        }
    }
}

impl StreamHandler<Report> for Manager {
    fn handle(&mut self, report: Report, _: &mut Context<Self>) {
        match report {
            Report::Connected { endpoint, socket } => self.admit(endpoint, socket),
            Report::Unreachable { endpoint, why } => self.retry_later(endpoint, why),
            Report::Retry(endpoint) => self.attempt(endpoint),
            Report::Closed { id, fault, last_heard } => self.forget(id, fault, last_heard),
            Report::Interested { id, interest, done } => {
                self.note_interest(id, interest);
                self.publish();
                _ = done.send(());
                return;
            }
            Report::RoleWanted { id, role, generation, reply } => {
                let verdict = self.assign_role(id, role, generation);
                self.publish();
                _ = reply.send(verdict);
                return;
            }
        }
        self.publish();
    }
}

//! The actor that knows every bridge's endpoints and connections.

mod endpoint;
mod events;
mod peers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, StreamHandler};
use futures::StreamExt;
use imbl::OrdMap;
use troupe_config::ControllerTarget;
use troupe_mail::{ConnectionsMessage, rank};
use troupe_ofwire::PortDescription;
use troupe_runtime::{Mail, Mailbox, Reply, Spawner, Thread};
use troupe_views::tables::{ControllerPresence, Presences};
use troupe_views::{
    Bridge, ControllerState, ControllerStatus, LacpStatus, Publisher, SpanningTrees, Topology,
    View, differences,
};
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{OfError, OpenFlowVersion, Role};
use troupe_vocabulary::time::Time;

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
    /// An attempt to connect failed.
    Unreachable {
        endpoint: EndpointId,
        why: String,
    },
    /// It is time to connect, or to try to listen, again.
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
}

impl Mail for Report {
    type Receiver = rank::ConnectionManager;
}

/// How a connection ended.
#[derive(Debug)]
pub struct Closure {
    /// The reason, unless it was the peer's choice.
    pub fault: Option<String>,
    pub last_heard: Time,
}

/// What outlives a panic. Connections do not: they are made again, and their rules stay.
#[derive(Clone)]
pub struct RespawnState {
    pub switch: Arc<Switch>,
    pub spawner: Spawner,
    pub threads: View<Vec<Thread>>,
    pub status: Publisher<Vec<ControllerStatus>>,
    pub presences: Publisher<Presences>,
    pub port_births: Publisher<OrdMap<IfaceId, Time>>,
}

struct BridgeState {
    config: Arc<Bridge>,
    /// What the peers have been told, by port number.
    ports: BTreeMap<u32, (IfaceId, PortDescription)>,
    generation: Option<u64>,
    /// When the last controller to leave was last heard.
    last_heard: Option<Time>,
}

pub struct Manager {
    kept: RespawnState,
    reports: Mailbox<Report>,
    followed: Arc<Topology>,
    followed_trees: Arc<SpanningTrees>,
    bridges: BTreeMap<BridgeId, BridgeState>,
    endpoints: BTreeMap<EndpointId, Endpoint>,
    peers: BTreeMap<ConnectionId, Peer>,
    last_id: u64,
}

impl Manager {
    pub fn new(kept: RespawnState) -> Self {
        Self {
            kept,
            reports: Mailbox::new("connection_reports", 0),
            followed: Arc::default(),
            followed_trees: Arc::default(),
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
        let topology = self.kept.switch.views.topology.load();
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
            self.follow_bridge(&topology, bridge, context);
            if let Some(numbers) = changed.remove(&bridge.id) {
                self.broadcast_ports(bridge.id, numbers, context);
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

    fn follow_bridge(
        &mut self,
        topology: &Topology,
        bridge: &Arc<Bridge>,
        context: &mut Context<Self>,
    ) {
        let is_new = !self.bridges.contains_key(&bridge.id);
        let state = self.bridges.entry(bridge.id).or_insert_with(|| BridgeState {
            config: Arc::clone(bridge),
            ports: BTreeMap::new(),
            generation: None,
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
        self.peers_of(bridge.id)
            .for_each(|peer| peer.mailbox.send(ConnectionMessage::SettingsChanged, context));
    }

    fn add_endpoint(&mut self, bridge: &Bridge, target: ControllerTarget, is_management: bool) {
        let id = EndpointId(self.next_id());
        let endpoint = Endpoint::new(id, bridge, target, is_management, self.reports.sender());
        self.endpoints.insert(id, endpoint);
        self.attempt(id);
    }

    fn attempt(&mut self, id: EndpointId) {
        let topology = self.kept.switch.views.topology.load();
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
        self.kept.switch.metrics.connections.set(self.peers.len() as f64);
        let mut presences: BTreeMap<BridgeId, ControllerPresence> = BTreeMap::new();
        let mut connected: BTreeMap<EndpointId, Vec<(ControllerState, Time)>> = BTreeMap::new();
        for peer in self.peers.values() {
            let Some(Interest { version, wants_events }) = peer.interest else { continue };
            let presence = presences.entry(peer.bridge).or_default();
            presence.has_controller |= peer.is_outgoing;
            presence.hears_misses |=
                wants_events && version == OpenFlowVersion::V1_0 && peer.role != Role::Slave;
            let state =
                ControllerState::Connected { peer: peer.address.clone(), version, role: peer.role };
            connected.entry(peer.endpoint).or_default().push((state, peer.since));
        }
        let presences = Presences::from_iter(self.bridges.iter().map(|(&id, state)| {
            let presence = presences.remove(&id).unwrap_or_default();
            (id, (presence, state.last_heard.filter(|_| !presence.has_controller)))
        }));
        if presences != *self.kept.presences.last() {
            self.kept.presences.publish(presences);
        }
        let shown = self.endpoints.iter().filter(|(_, endpoint)| !endpoint.is_management);
        let status = shown
            .flat_map(|(id, endpoint)| endpoint.status(connected.remove(id).unwrap_or_default()));
        self.kept.status.publish(status.collect());
    }
}

impl Actor for Manager {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.add_stream(self.reports.inbox());
        context.add_stream(self.kept.switch.views.bonds.changes().map(|()| BondsChanged));
        context.add_stream(self.kept.switch.views.spanning_trees.changes().map(|()| TreesChanged));
        self.follow_topology(context);
    }
}

/// LACP may have changed which members are live.
struct BondsChanged;

impl StreamHandler<BondsChanged> for Manager {
    fn handle(&mut self, _: BondsChanged, context: &mut Context<Self>) {
        let (bonds, topology) = (self.kept.switch.views.bonds.load(), Arc::clone(&self.followed));
        for bond in bonds.values().filter(|bond| bond.lacp != LacpStatus::Off) {
            let members = bond.members.iter().filter_map(|it| topology.ifaces.get(&it.iface));
            self.broadcast_ports(bond.bridge, members.map(|iface| iface.ofport).collect(), context);
        }
    }
}

struct TreesChanged;

impl StreamHandler<TreesChanged> for Manager {
    fn handle(&mut self, _: TreesChanged, context: &mut Context<Self>) {
        let trees = self.kept.switch.views.spanning_trees.load();
        let before = std::mem::replace(&mut self.followed_trees, Arc::clone(&trees));
        let states = |trees: &SpanningTrees, bridge| {
            let ports = trees.bridges.get(bridge).into_iter().flat_map(|tree| &tree.ports);
            Vec::from_iter(ports.map(|(&id, port)| (id, port.state)))
        };
        for bridge in BTreeSet::from_iter(before.bridges.keys().chain(trees.bridges.keys())) {
            if states(&before, bridge) != states(&trees, bridge) {
                self.broadcast_all_ports(*bridge, context);
            }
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
                self.broadcast_removals(bridge, rules, context)
            }
            ConnectionsMessage::PortsChanged(bridge) => self.broadcast_all_ports(bridge, context),
            ConnectionsMessage::Flush(done) => _ = done.send(()),
        }
    }
}

impl StreamHandler<Report> for Manager {
    fn handle(&mut self, report: Report, context: &mut Context<Self>) {
        match report {
            Report::Connected { endpoint, socket } => self.admit(endpoint, socket, context),
            Report::Unreachable { endpoint, why } => self.retry_later(endpoint, why),
            Report::Retry(endpoint) => self.attempt(endpoint),
            Report::Interested { id, interest, done } => {
                self.note_interest(id, interest);
                self.publish();
                _ = done.send(());
                return;
            }
            Report::RoleWanted { id, role, generation, reply } => {
                let verdict = self.assign_role(id, role, generation, context);
                self.publish();
                _ = reply.send(verdict);
                return;
            }
        }
        self.publish();
    }
}

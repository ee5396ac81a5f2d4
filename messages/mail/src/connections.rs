use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{FlowRemoved, PacketIn};

use super::FollowsTopology;
use crate::rank;

/// For the actor that opens, accepts and keeps track of OpenFlow connections.
#[derive(Debug)]
pub enum ConnectionsMessage {
    TopologyChanged(Reply<()>),
    /// Packet-driven, each with the interface that it came from.
    PacketIns(Vec<(BridgeId, IfaceId, PacketIn)>),
    /// Rules that asked for their removal to be told.
    FlowsRemoved(BridgeId, Vec<FlowRemoved>),
    /// A controller has changed a port's settings.
    PortsChanged(BridgeId),
    /// The reply comes once the connections have been sent what earlier control messages caused.
    Flush(Reply<()>),
}

impl Mail for ConnectionsMessage {
    type Receiver = rank::ConnectionManager;
}

impl FollowsTopology for ConnectionsMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::{BridgeId, IfaceId};
use crate::openflow::model::{FlowRemoved, PacketIn};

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

impl FollowsTopology for ConnectionsMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::{BridgeId, PortId};

#[derive(Debug)]
pub enum SnoopingMessage {
    TopologyChanged(Reply<()>),
    /// The spanning tree has changed, so listeners and routers may now be behind other ports.
    Flush {
        bridge: BridgeId,
        done: Reply<()>,
    },
    /// Packet-driven: whole frames, with the port and VLAN that each came from.
    Snooped(Vec<(PortId, u16, Vec<u8>)>),
}

impl FollowsTopology for SnoopingMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

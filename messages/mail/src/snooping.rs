use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::ids::{BridgeId, PortId};

use super::FollowsTopology;
use crate::rank;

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

impl Mail for SnoopingMessage {
    type Receiver = rank::Owner;
}

impl FollowsTopology for SnoopingMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::PortId;

#[derive(Debug)]
pub enum SnoopingMessage {
    TopologyChanged(Reply<()>),
    /// Packet-driven: whole frames, with the port and VLAN that each came from.
    Snooped(Vec<(PortId, u16, Vec<u8>)>),
}

impl FollowsTopology for SnoopingMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

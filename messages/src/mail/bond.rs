use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::IfaceId;

#[derive(Debug)]
pub enum BondMessage {
    TopologyChanged(Reply<()>),
    /// Urgent, straight from the link monitor, for devices that are bond members.
    Carrier {
        ifindex: u32,
        up: bool,
    },
    /// Packet-driven: LACPDUs and marker PDUs, whole frames, with the member that each came from.
    SlowProtocols(Vec<(IfaceId, Vec<u8>)>),
}

impl FollowsTopology for BondMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::IfaceId;

#[derive(Debug)]
pub enum SpanningTreeMessage {
    TopologyChanged(Reply<()>),
    /// Packet-driven: whole frames, with the interface that each came from.
    Bpdus(Vec<(IfaceId, Vec<u8>)>),
}

impl FollowsTopology for SpanningTreeMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

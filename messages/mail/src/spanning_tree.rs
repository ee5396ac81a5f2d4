use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::ids::IfaceId;

use super::FollowsTopology;
use crate::rank;

#[derive(Debug)]
pub enum SpanningTreeMessage {
    TopologyChanged(Reply<()>),
    /// Packet-driven: whole frames, with the interface that each came from.
    Bpdus(Vec<(IfaceId, Vec<u8>)>),
}

impl Mail for SpanningTreeMessage {
    type Receiver = rank::SpanningTree;
}

impl FollowsTopology for SpanningTreeMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

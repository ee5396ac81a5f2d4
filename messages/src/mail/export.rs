use super::FollowsTopology;
use crate::actor::Reply;
use crate::flow::FlowKey;

/// A frame that [`crate::flow::Action::Sample`] picked.
#[derive(Debug)]
pub struct Sample {
    pub cookie: u128,
    pub key: FlowKey,
    pub length: usize,
    /// The first [`Sample::MAX_HEADER`] bytes.
    pub header: Vec<u8>,
}

impl Sample {
    pub const MAX_HEADER: usize = 256;
}

#[derive(Debug)]
pub enum ExportMessage {
    TopologyChanged(Reply<()>),
    /// Packet-driven.
    Samples(Vec<Sample>),
    /// A [`crate::view::Tally`] is no longer empty.
    Tallied,
}

impl FollowsTopology for ExportMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

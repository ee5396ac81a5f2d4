use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::flow::FlowKey;

use super::FollowsTopology;
use crate::rank;

/// A frame that [`troupe_vocabulary::flow::Action::Sample`] picked.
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
    /// Packet-driven: a [`troupe_views::UsageQueue`] is no longer empty.
    UsageQueued,
}

impl Mail for ExportMessage {
    type Receiver = rank::Owner;
}

impl FollowsTopology for ExportMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

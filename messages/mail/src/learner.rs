use troupe_runtime::{Mail, Reply};
use troupe_views::LearnRequest;
use troupe_vocabulary::ids::BridgeId;

use super::FollowsTopology;
use crate::rank;

#[derive(Debug)]
pub enum LearnerMessage {
    /// Packet-driven. `visible` is answered once every handler sees the outcome and no cached
    /// flow contradicts it.
    Learn {
        requests: Vec<LearnRequest>,
        visible: Option<Reply<()>>,
    },
    /// Forgets what was learned on one bridge, or on all.
    Flush {
        bridge: Option<BridgeId>,
        done: Reply<()>,
    },
    TopologyChanged(Reply<()>),
}

impl Mail for LearnerMessage {
    type Receiver = rank::Owner;
}

impl FollowsTopology for LearnerMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

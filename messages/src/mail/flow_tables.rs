use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::BridgeId;
use crate::openflow::model::{Mod, OfError};
use crate::openflow::tables::Presence;

/// For the owner of rules, groups and meters. Queries read its view instead. A request for a
/// bridge that is gone gets no reply.
#[derive(Debug)]
pub enum FlowTablesMessage {
    TopologyChanged(Reply<()>),
    /// Applies the mods in order, each whole or not at all. The reply comes once the view shows
    /// them. With `is_barrier` it waits until the datapath obeys them and all earlier ones.
    Apply {
        bridge: BridgeId,
        mods: Vec<Mod>,
        is_barrier: bool,
        reply: Reply<Vec<Refusal>>,
    },
    /// Applies all of the mods in one step, or none. The reply comes as for a barrier.
    Commit {
        bridge: BridgeId,
        mods: Vec<Mod>,
        reply: Reply<Result<(), Refusal>>,
    },
    Presence(BridgeId, Presence),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// Which of the request's mods.
    pub index: usize,
    pub error: OfError,
}

impl FollowsTopology for FlowTablesMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

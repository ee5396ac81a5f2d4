use super::{FollowsTopology, Mods};
use crate::actor::Reply;
use crate::ids::BridgeId;
use crate::openflow::model::OfError;
use crate::openflow::tables::Presence;

/// For the owner of rules, groups and meters. Queries read its view instead. A request for a
/// bridge that is gone gets no reply.
#[derive(Debug)]
pub enum FlowTablesMessage {
    TopologyChanged(Reply<()>),
    /// Applies the mods in order, each whole or not at all.
    Apply {
        bridge: BridgeId,
        mods: Mods,
        until: Progress,
        reply: Reply<Vec<Refusal>>,
    },
    /// Applies all of the mods in one step, or none. The reply comes as for a barrier.
    Commit {
        bridge: BridgeId,
        mods: Mods,
        reply: Reply<Result<(), Refusal>>,
    },
    Presence(BridgeId, Presence),
}

/// How far a batch of mods, and every earlier one, has come when it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// For a batch that more will follow. Until the view shows it, a respawn loses it.
    Accepted,
    /// The view shows it.
    Visible,
    /// The datapath obeys it, as a barrier demands.
    Obeyed,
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

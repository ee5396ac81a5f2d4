use std::sync::Arc;

use troupe_runtime::{Mail, Reply};
use troupe_views::tables::Pipeline;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{Mods, OfAction, OfError};

use super::FollowsTopology;
use crate::rank;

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
    /// Applies all of the mods in one step, or none. The reply comes as for a barrier, and has the
    /// tables that each packet-out is to meet.
    Commit {
        bridge: BridgeId,
        mods: Mods,
        packets: Vec<BundledPacket>,
        reply: Reply<Result<Vec<Arc<Pipeline>>, Refusal>>,
    },
}

impl Mail for FlowTablesMessage {
    type Receiver = rank::FlowTables;
}

/// A packet-out, as far as its bundle's fate rests on it.
#[derive(Debug)]
pub struct BundledPacket {
    /// How many of the mods come before it.
    pub place: usize,
    pub actions: Box<[OfAction]>,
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
    /// Which of the request's mods. A bundle's packet-outs are numbered after them.
    pub index: usize,
    pub error: OfError,
}

impl FollowsTopology for FlowTablesMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

use std::time::Duration;

use super::FollowsTopology;
use crate::actor::Reply;
use crate::ids::{BridgeId, PortId};
use crate::view::MacKey;

#[derive(Debug)]
pub enum LearnerMessage {
    /// Packet-driven. `visible` is answered once every handler sees the outcome and no cached
    /// flow contradicts it.
    Learn {
        sightings: Vec<Sighting>,
        visible: Option<Reply<()>>,
    },
    /// Forgets what was learned on one bridge, or on all.
    Flush {
        bridge: Option<BridgeId>,
        done: Reply<()>,
    },
    TopologyChanged(Reply<()>),
}

impl FollowsTopology for LearnerMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

/// A source address that the MAC table does not have where it was seen, or that announced itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sighting {
    pub key: MacKey,
    pub port: PortId,
    /// A gratuitous ARP or its like.
    pub is_announcement: bool,
    pub via: Via,
}

/// The kind of port that a sighting came from, which decides what it may displace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    /// Also a bond that never hands our own frames back.
    PlainPort,
    /// An SLB bond. Only an announcement moves an entry to it, and not within `lock` of the last.
    Bond { lock: Duration },
}

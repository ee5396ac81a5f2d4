//! What translation asks the learner to record.

use std::time::Duration;

use troupe_vocabulary::MacKey;
use troupe_vocabulary::ids::PortId;

/// A source address that the MAC table does not have where it was seen, or that announced itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LearnRequest {
    pub key: MacKey,
    pub port: PortId,
    /// A gratuitous ARP or its like.
    pub is_announcement: bool,
    pub via: Via,
}

/// The kind of port that an address was seen on, which decides what it may displace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    /// This includes a bond that never hands our own frames back.
    PlainPort,
    /// An SLB bond. Only an announcement moves an entry to it, and not within `lock` of the last.
    Bond { lock: Duration },
}

use std::time::Duration;

use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::ids::IfaceId;

use super::FollowsTopology;
use crate::rank;

/// After a member loses carrier, work that its traffic does not wait for is put off this long.
pub const FAILOVER_HEAD_START: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub enum BondMessage {
    TopologyChanged(Reply<()>),
    /// Urgent, straight from the link monitor: this period of a member's carrier has ended.
    CarrierLost {
        ifindex: u32,
        up_period: u64,
    },
    /// Packet-driven: LACPDUs and marker PDUs, whole frames, with the member that each came from.
    SlowProtocols(Vec<(IfaceId, Vec<u8>)>),
    /// The reply comes once the command is in effect, cached flows included.
    Command {
        bond: String,
        member: String,
        command: BondCommand,
        done: Reply<Result<(), BondError>>,
    },
}

impl Mail for BondMessage {
    type Receiver = rank::Owner;
}

/// What an operator can do to a bond's member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BondCommand {
    /// Gives it a bucket. The rebalancer may move the bucket again.
    Migrate {
        bucket: u8,
    },
    SetActive,
    /// Undoes `Disable`, and cuts an updelay short.
    Enable,
    /// Lasts until `Enable`, or until the member's carrier changes.
    Disable,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BondError {
    #[error("there is no bond named {0:?}")]
    NoSuchBond(String),
    #[error("the bond has no member named {0:?}")]
    NoSuchMember(String),
    #[error("member {0:?} is disabled; choose an enabled one")]
    MemberDisabled(String),
    #[error("member {0:?} has no carrier; it is enabled when its link comes up")]
    NoCarrier(String),
    #[error("the primary member {0:?} is active whenever it is enabled; change `primary` instead")]
    PrimaryIsEnabled(String),
    #[error("the bond is not balancing, so it has no buckets to move")]
    NotBalancing,
}

impl FollowsTopology for BondMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}

//! What each bond accepts and where it sends, as the bond actor publishes it.
//!
//! A view is also the bond's whole lasting state, so a respawned actor carries on from it.

mod bucket;
mod lacp;

use std::sync::Arc;
use std::time::Duration;

use imbl::OrdMap;
use troupe_config::BondSettings;
use troupe_vocabulary::MacAddr;

pub use bucket::{BUCKETS, Bucket, Handover, LEARNING_PACKET_MARK, LearningPackets, Station};
pub use lacp::{LacpCounters, LacpInfo, LacpMux, LacpPort, LacpReceive, LacpState, LacpStatus};

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::time::Time;

pub type Bonds = OrdMap<PortId, Arc<BondView>>;

#[derive(Clone, Debug)]
pub struct BondView {
    pub port: PortId,
    pub bridge: BridgeId,
    pub name: String,
    pub settings: Arc<BondSettings>,
    /// They are in the order of the configuration.
    pub members: Vec<BondMember>,
    /// `None` while no member is enabled.
    pub active: Option<IfaceId>,
    /// The mode in force, which differs from the configured one while LACP is not negotiated.
    pub balance: Balance,
    pub lacp: LacpStatus,
    /// Unique among bonds and never zero, with or without LACP.
    pub lacp_key: u16,
    /// Indexed by bucket number. They have members only while `balance` uses them.
    pub buckets: Arc<[Bucket; BUCKETS]>,
    /// When the buckets' loads were last worked out.
    pub sampled: Time,
    pub next_rebalance: Option<Time>,
    /// An active-backup bond has just changed members, and until this time may get back, on the
    /// new one, frames that it sent on the old.
    pub echoes_until: Option<Time>,
    pub counters: BondCounters,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Balance {
    /// Nothing passes until LACP is negotiated.
    Blocked,
    ActiveBackup,
    /// [`Station::bucket`] picks the bucket.
    BySource,
    /// By the low bits of the datapath's hash of addresses and ports.
    ByConnection,
}

impl Balance {
    pub fn uses_buckets(self) -> bool {
        matches!(self, Self::BySource | Self::ByConnection)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BondCounters {
    /// Times that a member with traffic to carry was disabled and others took over.
    pub failovers: u64,
    /// Buckets moved between enabled members: by the rebalancer, to a new member, or by command.
    pub bucket_moves: u64,
    pub learning_packets: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BondMember {
    pub iface: IfaceId,
    pub name: String,
    /// Zero while the device is missing.
    pub ifindex: u32,
    pub mac: MacAddr,
    pub link: MemberLink,
    /// An operator disabled it. This lasts until it is enabled again or its carrier changes.
    pub held_down: bool,
    /// Whether the bond may send on it.
    pub enabled: bool,
    pub admits: Admits,
    /// `None` if the bond does not use LACP.
    pub lacp: Option<LacpPort>,
    /// Times that it went from enabled to disabled.
    pub disables: u64,
}

/// A member's carrier, seen through the updelay and the downdelay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberLink {
    Down,
    /// Has had carrier since this time, for less than the updelay.
    Rising(Time),
    Up,
    /// Has had no carrier since this time, for less than the downdelay.
    Falling(Time),
}

impl MemberLink {
    pub fn has_carrier(self) -> bool {
        matches!(self, Self::Rising(_) | Self::Up)
    }

    /// When the updelay or downdelay that is running ends.
    pub fn delay_ends(self, settings: &BondSettings) -> Option<Time> {
        match self {
            Self::Rising(since) => Some(since + settings.updelay),
            Self::Falling(since) => Some(since + settings.downdelay),
            Self::Down | Self::Up => None,
        }
    }
}

/// Which frames a bond takes from a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admits {
    Nothing(DropReason),
    Unicast,
    Everything,
}

impl BondView {
    pub fn member(&self, iface: IfaceId) -> Option<&BondMember> {
        self.members.iter().find(|member| member.iface == iface)
    }

    pub fn bucket(&self, number: u8) -> &Bucket {
        &self.buckets[usize::from(number)]
    }

    /// The buckets that send on a member, with their numbers.
    pub fn buckets_of(&self, iface: IfaceId) -> impl Iterator<Item = (u8, &Bucket)> {
        (0..=u8::MAX)
            .zip(self.buckets.iter())
            .filter(move |(_, bucket)| bucket.member == Some(iface))
    }

    /// The sum of the loads of a member's buckets, in bits per second.
    pub fn load_bps(&self, iface: IfaceId) -> u64 {
        self.buckets_of(iface).fold(0, |sum, (_, bucket)| sum.saturating_add(bucket.load_bps))
    }

    pub fn until_rebalance(&self, now: Time) -> Option<Duration> {
        self.next_rebalance.map(|due| due - now)
    }

    /// Whether the upstream switch takes the members for unrelated ports, and so floods to each.
    pub fn is_plain_slb(&self) -> bool {
        self.balance == Balance::BySource && self.lacp != LacpStatus::Negotiated
    }

    /// Whether a member that admits frames may hand back those that the bond sent.
    pub fn reflects(&self) -> bool {
        self.is_plain_slb() || self.echoes_until.is_some()
    }

    pub fn drops_duplicates(&self) -> bool {
        self.settings.drop_duplicates && self.is_plain_slb()
    }
}

//! The hash buckets by which a bond spreads its output.

use std::sync::Arc;

use troupe_vocabulary::MacAddr;
use troupe_vocabulary::counter::{Account, Counter, Traffic};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

pub const BUCKETS: usize = 256;

/// The target protocol address of our learning packets, a field that a RARP request leaves
/// undefined. It tells them from a migrated guest's announcement, however late they come back.
pub const LEARNING_PACKET_MARK: u32 = u32::from_be_bytes(*b"\0trp");

/// An address on a VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Station {
    pub vlan: u16,
    pub mac: MacAddr,
}

impl Station {
    /// The same in every run and release: the upstream switch remembers where stations were.
    pub fn bucket(self, basis: u32) -> u8 {
        let mix = |bits: u64| (bits ^ (bits >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let address = self.mac.to_u64() | u64::from(self.vlan) << 48;
        mix(mix(mix(address) ^ u64::from(basis))).to_be_bytes()[0]
    }
}

#[derive(Clone, Debug, Default)]
pub struct Bucket {
    pub member: Option<IfaceId>,
    /// Credited with everything that is sent by way of this bucket.
    pub sent: Arc<Counter>,
    /// The bytes in `sent` when the load was last worked out.
    pub sampled_bytes: u64,
    /// Bits per second, averaged so that traffic counts half as much with each rebalance interval.
    pub load_bps: u64,
    /// Only a bond that drops duplicates keeps one.
    pub handover: Option<Arc<Handover>>,
}

impl Bucket {
    /// The upstream switch may just have learned a station of this bucket. That adds no load.
    pub fn mark_heard(&self, now: Time) {
        self.sent.credit(Traffic::one(0), now);
    }

    /// Whether the upstream switch may send unicast for `station` to `iface` and nowhere else.
    pub fn may_arrive_only_on(&self, iface: IfaceId, station: Station) -> bool {
        self.member == Some(iface)
            || self.handover.as_ref().is_some_and(|handover| {
                handover.others.contains(&iface) && !handover.has_taught(station)
            })
    }
}

/// A bucket is changing members, so the upstream switch may have its stations on another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handover {
    pub others: Vec<IfaceId>,
    /// By this time the upstream switch has forgotten what it learned on them.
    pub until: Time,
    /// The stations that learning packets were sent for, sorted.
    pub taught: Vec<Station>,
    pub learning_packets: LearningPackets,
}

impl Handover {
    fn has_taught(&self, station: Station) -> bool {
        self.learning_packets == LearningPackets::Learned
            && self.taught.binary_search(&station).is_ok()
    }
}

/// How far the sending of learning packets to the upstream switch has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LearningPackets {
    NotSent,
    /// The learning packets are sent again at this time, in case they were lost.
    RepeatAt(Time),
    LearnedAt(Time),
    Learned,
}

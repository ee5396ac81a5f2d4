//! Why frames are dropped. One list feeds the metrics, the trace and the log of recent drops.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;

use crate::counter::{Account, Counter, Traffic};
use crate::flow::FlowKey;
use crate::time::Time;

macro_rules! drop_reasons {
    ($($variant:ident = $label:literal: $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The value of the `reason` label.
            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }

            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

drop_reasons! {
    UnknownPort = "unknown_port": "it came from an interface that is on no bridge",
    TunnelUnknown = "tunnel_unknown": "no tunnel port has its outer addresses and key",
    TunnelNoRemote = "tunnel_no_remote": "its tunnel takes the remote address from the rules, which set none that it can use",
    TunnelNoRoute = "tunnel_no_route": "the host has no route to its tunnel's remote address",
    TunnelMalformed = "tunnel_malformed": "its tunnel header is damaged, or does not carry an Ethernet frame",
    TunnelCriticalOption = "tunnel_critical_option": "its Geneve header has a critical option, and troupe knows none",
    TunnelLoop = "tunnel_loop": "it is one of this switch's own tunnel packets, which the route led back into a tunnel",
    TunnelCongestion = "tunnel_congestion": "its tunnel packet has a congestion mark, which its sender would not understand",
    PatchLoop = "patch_loop": "it was going round a loop of patch ports",
    MirrorOutput = "mirror_output": "it came from a port that is reserved for a mirror's output",
    SpanningTree = "spanning_tree": "the spanning tree keeps its input or output port from forwarding",
    NoListener = "no_listener": "no other port has a listener for its multicast group",
    ReservedMulticast = "reserved_multicast": "its destination is reserved for link-local protocols",
    VlanTagOnAccessPort = "vlan_tag_on_access_port": "it is tagged but came from an access port",
    VlanNotCarried = "vlan_not_carried": "its input port does not carry its VLAN",
    SamePort = "same_port": "its destination is on the port that it came from",
    NoOutputPort = "no_output_port": "its output port does not exist, or no other usable port carries its VLAN",
    BondMemberDisabled = "bond_member_disabled": "it came from a disabled bond member",
    BondInactiveMember = "bond_inactive_member": "it came from a standby member of an active-backup bond",
    BondMulticastOnInactive = "bond_multicast_on_inactive": "it is multicast and came from a bond member that is not the active one",
    BondReflection = "bond_reflection": "it came from an SLB bond but its source is learned on another port",
    BondAnnouncementLocked = "bond_announcement_locked": "it announces, through a bond, an address that has just announced itself on another port",
    BondDuplicate = "bond_duplicate": "it is a second copy of unicast that the upstream switch flooded",
    BondNoMember = "bond_no_member": "its output bond has no enabled member",
    LacpNotNegotiated = "lacp_not_negotiated": "its bond requires LACP, which is not negotiated",
    TableMiss = "table_miss": "no OpenFlow rule matches it",
    Rule = "rule": "the OpenFlow rules that it matched send it nowhere",
    PortDisabled = "port_disabled": "a controller has told its port not to receive or forward",
    TtlExpired = "ttl_expired": "its time to live ran out",
    Fragment = "fragment": "it is an IP fragment and a controller asked for those to be dropped",
    Meter = "meter": "it exceeded a meter's rate",
    NoLiveBucket = "no_live_bucket": "its group has no live bucket",
    TranslationLimit = "translation_limit": "its rules nest too deeply or yield too many actions",
    PacketInShed = "packet_in_shed": "it was bound for a controller but over the rate limit or the queue's bound",
    Malformed = "malformed": "it is shorter than an Ethernet header, or lacks a header that an action changes",
    ReceiveOverflow = "receive_overflow": "its port's receive queue was full",
    ReceiveStalled = "receive_stalled": "Linux had stopped its port's receive ring, on a frame that it cannot describe",
    TooBig = "too_big": "it is larger than its output port's MTU or than the datapath's buffers",
    OutputDown = "output_down": "its output device is down or gone",
    OutputFull = "output_full": "its output device's queue was full",
    DatapathRefused = "datapath_refused": "the datapath refused to send it",
}

/// A key is copied at most this often for one port and reason.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// The drops of one interface for one reason.
#[derive(Debug, Default)]
pub struct DropAccount {
    pub counter: Counter,
    sample: ArcSwapOption<(Time, FlowKey)>,
}

impl DropAccount {
    /// Offers the key of a dropped frame as an example.
    pub fn offer_sample(&self, key: &FlowKey, now: Time) {
        if self.sample.load().as_ref().is_none_or(|sample| now - sample.0 >= SAMPLE_INTERVAL) {
            self.sample.store(Some(Arc::new((now, *key))));
        }
    }

    pub fn sample(&self) -> Option<FlowKey> {
        self.sample.load().as_ref().map(|sample| sample.1)
    }
}

/// The drops of one interface.
#[derive(Debug)]
pub struct Drops([DropAccount; DropReason::ALL.len()]);

impl Default for Drops {
    fn default() -> Self {
        Self(std::array::from_fn(|_| DropAccount::default()))
    }
}

impl Drops {
    pub fn of(&self, reason: DropReason) -> &DropAccount {
        &self.0[reason as usize]
    }

    pub fn record(&self, reason: DropReason, traffic: Traffic, key: Option<&FlowKey>, now: Time) {
        let account = self.of(reason);
        account.counter.credit(traffic, now);
        if let Some(key) = key {
            account.offer_sample(key, now);
        }
    }
}

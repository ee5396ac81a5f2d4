//! What a cached flow rests on, and the changes that put it in doubt.

use super::{FlowKey, FlowMask};
use crate::MacKey;
use crate::ids::{BridgeId, IfaceId, PortId};

/// A piece of state that a translation consulted, whether or not it was there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Dependency {
    /// A bridge's settings and its way of forwarding. Every flow of the bridge has this.
    Bridge(BridgeId),
    /// Which ports and interfaces a bridge has, as a flood or a lookup that failed saw them.
    PortSet(BridgeId),
    /// One port's VLANs and members.
    Port(PortId),
    /// Whether an interface exists and is attached, and its OpenFlow port settings.
    Iface(IfaceId),
    /// Whether an interface's link is up.
    Link(IfaceId),
    Mac(MacKey),
    /// The members of the multicast groups that share this address.
    MulticastGroup(MacKey),
    /// A VLAN's multicast router ports.
    MulticastRouters(BridgeId, u16),
    /// What a bond accepts on this member.
    BondInput(IfaceId),
    /// Whether a bond accepts multicast on this member.
    BondMulticast(IfaceId),
    /// How a bond picks members: its mode, its basis and, in active-backup, its active member.
    BondOutput(PortId),
    BondBucket(PortId, u8),
    /// A table was searched, so a new rule in it may apply.
    Table(BridgeId, u8),
    /// A rule, by a serial number that is unique in the daemon.
    Rule(u64),
    Group(BridgeId, u32),
    Meter(BridgeId, u32),
}

/// The match of a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleShape {
    pub key: FlowKey,
    pub mask: FlowMask,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Touches the flows that have this dependency.
    Of(Dependency),
    /// Touches the flows that searched the table and have a frame that the rule could match.
    RuleAdded { bridge: BridgeId, table: u8, shape: Box<RuleShape> },
    /// Touches every flow. For an owner that was respawned and cannot tell what the installers were told.
    Everything,
}

impl From<Dependency> for Change {
    fn from(dependency: Dependency) -> Self {
        Self::Of(dependency)
    }
}

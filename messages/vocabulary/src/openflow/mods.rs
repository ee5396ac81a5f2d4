//! Requests that change a bridge's tables or settings.

use super::{Instructions, Match, OfAction, PortConfig};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mod {
    Flow(Box<FlowMod>),
    Group(GroupMod),
    Meter(MeterMod),
    Port(PortMod),
    Switch(SwitchConfig),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FlowCommand {
    #[default]
    Add,
    Modify,
    ModifyStrict,
    Delete,
    DeleteStrict,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct FlowFlags: u8 {
        const SEND_FLOW_REMOVED = 1 << 0;
        const CHECK_OVERLAP = 1 << 1;
        /// The codec sets it for an OpenFlow 1.0 add, which always resets them.
        const RESET_COUNTS = 1 << 2;
        const NO_PACKET_COUNTS = 1 << 3;
        const NO_BYTE_COUNTS = 1 << 4;
    }
}

/// Which rules a request is about. The default selects all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowFilter {
    /// Below [`super::TABLE_COUNT`]. `None` is every table, and never comes with an add.
    pub table: Option<u8>,
    pub pattern: Match,
    /// Has no bit outside `cookie_mask`.
    pub cookie: u64,
    pub cookie_mask: u64,
    /// The codec leaves these two out of adds and modifies.
    pub out_port: Option<u32>,
    pub out_group: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowMod {
    pub command: FlowCommand,
    /// For an add, the new rule's table and match.
    pub filter: FlowFilter,
    pub priority: u16,
    /// The cookie of a new rule, zero if there is none. A modify that has one, as in OpenFlow 1.0,
    /// gives it to the rules that it changes.
    pub new_cookie: Option<u64>,
    /// Seconds; zero for never.
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub importance: u16,
    pub flags: FlowFlags,
    pub instructions: Instructions,
    /// As in OpenFlow 1.0: a modify that selects no rule adds one, to table 0 if it names none.
    pub adds_if_missing: bool,
    /// As in OpenFlow 1.0: the match need not ensure the headers that the actions change.
    pub is_lenient: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupMod {
    Add(Group),
    Modify(Group),
    /// `None` is every group.
    Delete(Option<u32>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub id: u32,
    pub kind: GroupKind,
    /// Exactly one in an indirect group.
    pub buckets: Vec<Bucket>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKind {
    All,
    Select,
    Indirect,
    FastFailover,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    pub weight: u16,
    pub watch_port: Option<u32>,
    pub watch_group: Option<u32>,
    pub actions: Box<[OfAction]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MeterMod {
    Add(Meter),
    Modify(Meter),
    /// `None` is every meter.
    Delete(Option<u32>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meter {
    pub id: u32,
    /// Never both units. With neither, kilobits.
    pub flags: MeterFlags,
    pub bands: Vec<Band>,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct MeterFlags: u16 {
        const KILOBITS = 1 << 0;
        const PACKETS = 1 << 1;
        const BURST = 1 << 2;
        const STATS = 1 << 3;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Band {
    pub kind: BandKind,
    /// Never zero.
    pub rate: u32,
    pub burst: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BandKind {
    Drop,
    /// Raises the drop precedence by this many levels.
    DscpRemark(u8),
}

/// The connection has checked that the port exists and has this address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortMod {
    pub port: u32,
    pub address: [u8; 6],
    pub config: PortConfig,
    pub mask: PortConfig,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SwitchConfig {
    pub fragments: FragmentHandling,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FragmentHandling {
    #[default]
    Normal,
    Drop,
}

//! The state of LACP (IEEE 802.1AX) on a bond and its members.

use troupe_vocabulary::MacAddr;
use troupe_vocabulary::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LacpStatus {
    Off,
    /// No member has a partner that it can aggregate with.
    Configured,
    Negotiated,
}

bitflags::bitflags! {
    /// The state octet of an LACPDU.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct LacpState: u8 {
        const ACTIVITY = 1;
        /// Asks the other end for an LACPDU every second.
        const TIMEOUT = 1 << 1;
        const AGGREGATION = 1 << 2;
        const SYNCHRONIZED = 1 << 3;
        const COLLECTING = 1 << 4;
        const DISTRIBUTING = 1 << 5;
        const DEFAULTED = 1 << 6;
        const EXPIRED = 1 << 7;
    }
}

/// One end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LacpInfo {
    pub system_priority: u16,
    pub system: MacAddr,
    pub key: u16,
    pub port_priority: u16,
    pub port: u16,
    pub state: LacpState,
}

/// The receive machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LacpReceive {
    /// No carrier.
    Disabled,
    /// The partner is overdue, or not yet heard; it is given up at this time.
    Expired(Time),
    Defaulted,
    /// What the partner said holds until this time.
    Current(Time),
}

/// The mux machine, with independent control of collecting and distributing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LacpMux {
    Detached,
    Attached,
    /// Frames are admitted, but the partner is not told so while a cached flow may drop them.
    Opening,
    Collecting,
    Distributing,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LacpPort {
    /// What we tell the partner.
    pub actor: LacpInfo,
    /// `None` until it is heard, and once it is given up.
    pub partner: Option<LacpInfo>,
    pub receive: LacpReceive,
    pub mux: LacpMux,
    /// The partner's idea of us is out of date.
    pub must_transmit: bool,
    /// When the last three LACPDUs were sent, oldest first.
    pub transmitted: [Option<Time>; 3],
    /// The start of the second in which marker responses are being counted, and their number.
    pub marker_window: (Time, u8),
    pub counters: LacpCounters,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LacpCounters {
    pub received: u64,
    pub sent: u64,
    pub malformed: u64,
    pub markers_received: u64,
    /// Fewer than were received if they came faster than the slow protocols allow.
    pub markers_answered: u64,
    /// Times that the partner fell silent.
    pub expired: u64,
    /// Times that it was given up.
    pub defaulted: u64,
}

//! Port numbers and settings.

/// The highest number that an ordinary port can have.
pub const MAX: u32 = 0xffff_ff00;
pub const IN_PORT: u32 = 0xffff_fff8;
pub const TABLE: u32 = 0xffff_fff9;
pub const NORMAL: u32 = 0xffff_fffa;
pub const FLOOD: u32 = 0xffff_fffb;
pub const ALL: u32 = 0xffff_fffc;
pub const CONTROLLER: u32 = 0xffff_fffd;
pub const LOCAL: u32 = crate::ids::OFPORT_LOCAL;
/// It also stands for "no port".
pub const ANY: u32 = 0xffff_ffff;

/// From OpenFlow 1.0's numbering.
pub fn widen(port: u16) -> u32 {
    if port < 0xff00 { port.into() } else { u32::from(port) | 0xffff_0000 }
}

/// To OpenFlow 1.0's numbering. A port that has no number there becomes "none".
pub fn narrow(port: u32) -> u16 {
    if (0xff00..MAX).contains(&port) { u16::MAX } else { port as u16 }
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct PortConfig: u32 {
        /// Neither receives nor sends.
        const PORT_DOWN = 1 << 0;
        /// OpenFlow 1.0 only.
        const NO_STP = 1 << 1;
        const NO_RECV = 1 << 2;
        /// OpenFlow 1.0 only.
        const NO_RECV_STP = 1 << 3;
        /// OpenFlow 1.0 only: left out of `FLOOD`, but not of `ALL`.
        const NO_FLOOD = 1 << 4;
        const NO_FWD = 1 << 5;
        const NO_PACKET_IN = 1 << 6;
    }
}

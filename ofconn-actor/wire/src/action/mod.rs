//! Lists of actions.

mod decode;
mod encode;
mod nicira;

pub use decode::{Place, read_list};
pub use encode::put_list;

const EXPERIMENTER: u16 = 0xffff;

/// The numbers from OpenFlow 1.3 on.
pub mod kind {
    pub const OUTPUT: u16 = 0;
    pub const COPY_TTL_OUT: u16 = 11;
    pub const COPY_TTL_IN: u16 = 12;
    pub const SET_MPLS_TTL: u16 = 15;
    pub const DEC_MPLS_TTL: u16 = 16;
    pub const PUSH_VLAN: u16 = 17;
    pub const POP_VLAN: u16 = 18;
    pub const PUSH_MPLS: u16 = 19;
    pub const POP_MPLS: u16 = 20;
    pub const SET_QUEUE: u16 = 21;
    pub const GROUP: u16 = 22;
    pub const SET_NW_TTL: u16 = 23;
    pub const DEC_NW_TTL: u16 = 24;
    pub const SET_FIELD: u16 = 25;
    pub const PUSH_PBB: u16 = 26;
    pub const POP_PBB: u16 = 27;

    pub fn all() -> impl Iterator<Item = u16> {
        [OUTPUT, COPY_TTL_OUT, COPY_TTL_IN].into_iter().chain(SET_MPLS_TTL..=POP_PBB)
    }
}

/// OpenFlow 1.0's numbers.
pub mod old {
    pub const OUTPUT: u16 = 0;
    pub const SET_VLAN_VID: u16 = 1;
    pub const SET_VLAN_PCP: u16 = 2;
    pub const STRIP_VLAN: u16 = 3;
    pub const SET_DL_SRC: u16 = 4;
    pub const SET_DL_DST: u16 = 5;
    pub const SET_NW_SRC: u16 = 6;
    pub const SET_NW_DST: u16 = 7;
    pub const SET_NW_TOS: u16 = 8;
    pub const SET_TP_SRC: u16 = 9;
    pub const SET_TP_DST: u16 = 10;
    pub const ENQUEUE: u16 = 11;
    /// Added to a number, in the stored form, for an action that later versions lack.
    pub const STORED: u16 = 0x1000;
}

//! LACP, after IEEE 802.1AX clause 6.

pub mod pdu;
pub mod port;
pub mod selection;

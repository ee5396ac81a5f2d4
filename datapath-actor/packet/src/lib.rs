//! Internal to troupe: reading flow keys from frames and applying actions to them.

mod bytes;
mod extract;
mod ipv6;

pub use extract::extract;

pub const ETHERNET_HEADER_LEN: usize = 14;
pub const VLAN_TAG_LEN: usize = 4;
/// Both Ethernet addresses.
pub const ADDRESSES_LEN: usize = 12;

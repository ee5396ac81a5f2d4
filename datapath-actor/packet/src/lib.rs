//! Internal to troupe: reading flow keys from frames and applying actions to them.

mod bytes;
pub mod checksum;
pub mod ecn;
mod edit;
mod extract;
mod hash;
mod ipv6;
pub mod membership;
pub mod offload;
mod set_field;

pub use edit::apply;
pub use extract::{extract, extract_again};
pub use hash::flow_hash;

pub const ETHERNET_HEADER_LEN: usize = 14;
pub const VLAN_TAG_LEN: usize = 4;
/// Both Ethernet addresses.
pub const ADDRESSES_LEN: usize = 12;

//! Internal to troupe: the types that every other crate shares. It depends on none of them.

pub mod counter;
pub mod drops;
pub mod flow;
pub mod ids;
pub mod link;
mod mac;
pub mod openflow;
pub mod rule;
pub mod time;

pub use mac::{MacAddr, MacKey};

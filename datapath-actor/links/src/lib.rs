//! Internal to troupe: looks up and changes network devices, over rtnetlink.

mod info;
mod links;
pub mod netlink;

pub use info::{LinkInfo, LinkStatistics};
pub use links::Links;

//! Internal to troupe: the reconciler, which makes the host match the desired state, and the link
//! monitor, which tells it what devices the host has.

mod actor;
mod changes;
mod claim;
mod devices;
mod links;
mod monitor;
mod netlink;
mod plan;
mod requests;
mod states;
mod sys;

pub use actor::{Owned, start};
pub use claim::Claim;
pub use monitor::LinkMonitor;
pub use plan::{Numbering, refuse_renumbering};

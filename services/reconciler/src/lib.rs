//! Internal to troupe: the reconciler, which makes the host match the desired state, and the link
//! monitor, which tells it what devices the host has.

mod actor;
mod changes;
mod devices;
mod links;
mod monitor;
mod plan;
mod sys;

pub use actor::{Owned, start};
pub use monitor::LinkMonitor;
pub use plan::{Numbering, refuse_renumbering};

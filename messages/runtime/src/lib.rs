//! Internal to troupe: what every actor is built from: a bounded mailbox, one timer, and a registry to be seen in.

mod alarm;
mod busy_poll;
mod clock;
mod mailbox;
mod registry;
mod scheduling;
mod sender;
mod slice;
pub mod socket_file;
mod spawner;
mod supervisor;

pub use alarm::Alarm;
pub use busy_poll::BusyPoll;
pub use clock::{sleep_until, warp};
pub use mailbox::{Inbox, Mailbox, Urgency};
pub use registry::{ActorStatus, Registry};
pub use scheduling::Scheduling;
pub use sender::{Mail, MayWaitFor, NoReply, Reply, Sender};
pub use spawner::{Spawner, Thread, or_restart};
pub use supervisor::SupervisorMessage;

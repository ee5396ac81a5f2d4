//! Internal to troupe: what every actor is built from: a bounded mailbox, one timer, and a registry to be seen in.

mod alarm;
mod linger;
mod mailbox;
mod pace;
mod registry;
mod sender;
mod slice;
pub mod socket_file;
mod spawner;
mod supervisor;

pub use alarm::Alarm;
pub use linger::Linger;
pub use mailbox::{Inbox, Mailbox, Urgency};
pub use pace::Pace;
pub use registry::{ActorStatus, Registry};
pub use sender::{Mail, MayWaitFor, NoReply, Reply, Sender};
pub use spawner::{Spawner, Thread, essential};
pub use supervisor::SupervisorMessage;

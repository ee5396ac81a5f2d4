//! What every actor is built from: a bounded mailbox, one timer, and a registry to be seen in.

mod alarm;
mod linger;
mod mailbox;
mod pace;
mod registry;
mod slice;
mod spawner;

pub use alarm::Alarm;
pub use linger::Linger;
pub use mailbox::{Inbox, Mailbox, NoReply, Queued, Reply};
pub use pace::Pace;
pub use registry::{ActorStatus, Registry};
pub use spawner::{Spawner, Thread, essential};

use std::sync::Arc;

use crate::actor::{ActorStatus, Reply};

#[derive(Debug)]
pub enum SupervisorMessage {
    /// The reply says whether to respawn the actor.
    Panicked { actor: Arc<ActorStatus>, reply: Reply<bool> },
}

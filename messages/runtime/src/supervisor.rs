use std::sync::Arc;

use crate::{ActorStatus, Reply};

#[derive(Debug)]
pub enum SupervisorMessage {
    /// The reply says whether to respawn the actor.
    Panicked { actor: Arc<ActorStatus>, reply: Reply<bool> },
}

crate::wait_order!(
    /// The task that runs an actor, between two of its lives.
    Supervised,
    Supervisor
);

impl crate::Mail for SupervisorMessage {
    type Receiver = Supervisor;
}

//! Starting an actor under the supervisor's eye.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use actix::{Actor, ArbiterHandle, AsyncContext, Context, StreamHandler};
use futures::FutureExt;

use super::{Mailbox, Registry};
use crate::SupervisorMessage;

/// A thread that actors run on. A slow actor delays only those on the same one.
pub type Thread = ArbiterHandle;

#[derive(Clone, Debug)]
pub struct Spawner {
    pub registry: Registry,
    pub supervisor: Mailbox<SupervisorMessage>,
}

impl Spawner {
    /// Runs the actor that `build` makes on `thread`, fed from `mailbox`, until it stops or the
    /// mailbox is closed. After a panic, and with the supervisor's consent, `build` makes another;
    /// it is told that it is respawning, and recovers the state from the published views.
    pub fn spawn<A, M>(
        &self,
        thread: &Thread,
        mailbox: &Mailbox<M>,
        mut build: impl FnMut(bool) -> A + Send + 'static,
    ) where
        A: Actor<Context = Context<A>> + StreamHandler<M>,
        M: Send + 'static,
    {
        let (spawner, mailbox) = (self.clone(), mailbox.clone());
        spawner.registry.add(mailbox.status());
        thread.spawn_fn(move || {
            actix::spawn(async move {
                let mut respawning = false;
                loop {
                    let life = async {
                        let mut context = Context::new();
                        context.add_stream(mailbox.inbox());
                        context.into_future(build(respawning)).await;
                    };
                    let ended = AssertUnwindSafe(life).catch_unwind().await.is_ok();
                    if ended || !spawner.may_respawn(&mailbox).await {
                        break;
                    }
                    mailbox.status().restarts.fetch_add(1, Relaxed);
                    respawning = true;
                }
                spawner.registry.remove(mailbox.status());
                mailbox.abandon();
            });
        });
    }

    async fn may_respawn<M: 'static>(&self, mailbox: &Mailbox<M>) -> bool {
        // The supervisor cannot be asked about itself.
        Arc::ptr_eq(mailbox.status(), self.supervisor.status()) || {
            let actor = Arc::clone(mailbox.status());
            let verdict = self
                .supervisor
                .sender::<crate::supervisor::Supervised>()
                .ask(|reply| SupervisorMessage::Panicked { actor, reply });
            verdict.await.unwrap_or(true)
        }
    }
}

/// Unwraps something that an actor cannot run without. A failure ends the actor as a panic does,
/// so it is respawned, and the process ends if the failure lasts.
pub fn or_restart<T>(doing: &str, outcome: Result<T, impl std::fmt::Display>) -> T {
    outcome.unwrap_or_else(|error| panic!("cannot {doing}: {error}"))
}

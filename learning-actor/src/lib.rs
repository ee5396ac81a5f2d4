//! Internal to troupe: the MAC learner and the multicast snooper.

mod actor;
mod ages;
mod snooping;
mod tables;
#[cfg(test)]
mod tests;

use actix::{Actor, Context};
use troupe_mail::Installers;
use troupe_runtime::{Reply, Urgency};
use troupe_vocabulary::flow::Change;

pub use actor::start;
pub use snooping::start as start_snooper;

/// Tells the installers of published changes, and answers `done` once no cached flow contradicts them.
fn tell<A: Actor<Context = Context<A>>>(
    installers: &Installers,
    changes: Vec<Change>,
    urgency: Urgency,
    done: Option<Reply<()>>,
    context: &mut Context<A>,
) {
    let Some(done) = done else { return installers.notify(changes, urgency, context) };
    let settled = installers.revalidate(changes, urgency);
    actix::spawn(async {
        settled.await;
        _ = done.send(());
    });
}

//! Internal to troupe: the owner of rules, groups and meters.
//!
//! A change is made to a private copy that shares its structure with the view, then saved, then
//! published, and only then passed to the installers.

mod actor;
mod bridge;
mod edit;
mod files;
mod flow_mods;
mod groups;
mod index;
mod journal;
mod log;
mod replay;
mod state;
#[cfg(test)]
mod tests;

use troupe_mail::{Mailboxes, rank};
use troupe_runtime::{Spawner, Thread};
use troupe_store::Store;
use troupe_views::tables::{Pipelines, Presences};
use troupe_views::{Publisher, Topology, View};

/// `thread` should be the actor's own: one request can take a second.
pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    mailboxes: &Mailboxes<rank::FlowTables>,
    topology: View<Topology>,
    pipelines: Publisher<Pipelines>,
    presences: View<Presences>,
    store: Store,
) {
    let wiring =
        actor::Wiring { mailboxes: mailboxes.clone(), topology, pipelines, presences, store };
    spawner.spawn(thread, &mailboxes.flow_tables, move |respawning| {
        actor::FlowTablesActor::new(wiring.clone(), respawning)
    });
}

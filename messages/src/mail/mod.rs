//! Each actor's messages, and the address book of their mailboxes.
//!
//! Control messages flow one way, so that no two actors can wait on each other: from the
//! reconciler to the owners of state, and from those to the installers and handlers. What flows
//! back is a reply, a shared counter, or a packet-driven message that is shed under load.

mod bond;
mod connections;
mod export;
mod flow_tables;
mod handler;
mod installer;
mod learner;
mod mods;
mod reconciler;
mod snooping;
mod spanning_tree;
mod supervisor;

pub use bond::*;
pub use connections::*;
pub use export::*;
pub use flow_tables::*;
pub use handler::{FrameSender, HandlerMessage, Handlers, Injection, PortSource};
pub use installer::{AdmittedFlow, CachedFlow, InstallerMessage, Installers, Urgency};
pub use learner::{LearnerMessage, Sighting, Via};
pub use mods::Mods;
pub use reconciler::{ConfigEdit, ReconcilerMessage};
pub use snooping::*;
pub use spanning_tree::*;
pub use supervisor::SupervisorMessage;

use futures::FutureExt;
use futures::future::join_all;

use crate::actor::{Mailbox, Reply};

/// An actor that follows the topology. It reads the new view itself, and replies once its own
/// state, and every cached flow that rests on that state, agrees with it.
pub trait FollowsTopology {
    fn topology_changed(done: Reply<()>) -> Self;
}

#[derive(Clone, Debug)]
pub struct Mailboxes {
    pub reconciler: Mailbox<ReconcilerMessage>,
    pub learner: Mailbox<LearnerMessage>,
    pub bonds: Mailbox<BondMessage>,
    pub flow_tables: Mailbox<FlowTablesMessage>,
    pub connections: Mailbox<ConnectionsMessage>,
    pub spanning_tree: Mailbox<SpanningTreeMessage>,
    pub snooping: Mailbox<SnoopingMessage>,
    pub export: Mailbox<ExportMessage>,
    pub handlers: Handlers,
    pub installers: Installers,
}

impl Mailboxes {
    /// Ends when every owner has followed the topology. One that panics instead reads the topology
    /// when it is respawned.
    pub fn topology_changed(&self) -> impl Future<Output = ()> + use<> {
        let answers = [
            self.bonds.ask(FollowsTopology::topology_changed).boxed(),
            self.learner.ask(FollowsTopology::topology_changed).boxed(),
            self.flow_tables.ask(FollowsTopology::topology_changed).boxed(),
            self.spanning_tree.ask(FollowsTopology::topology_changed).boxed(),
            self.snooping.ask(FollowsTopology::topology_changed).boxed(),
            self.export.ask(FollowsTopology::topology_changed).boxed(),
        ];
        // Last, so that a controller hears of a bridge or port only once the tables know it.
        let connections = self.connections.clone();
        join_all(answers)
            .then(move |_| connections.ask(FollowsTopology::topology_changed))
            .map(drop)
    }
}

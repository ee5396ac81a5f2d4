//! Internal to troupe: each actor's messages, and the address book of their mailboxes.
//!
//! [`rank`] says who may send control messages to whom.

mod bond;
mod connections;
mod export;
mod flow_tables;
mod handler;
mod installer;
mod learner;
pub mod rank;
mod reconciler;
mod snooping;
mod spanning_tree;

pub use bond::*;
pub use connections::*;
pub use export::*;
pub use flow_tables::*;
pub use handler::{HandlerMessage, Handlers, Injection};
pub use installer::{AdmittedFlow, CachedFlow, InstallerMessage, Installers};
pub use learner::LearnerMessage;
pub use reconciler::{ConfigEdit, ReconcilerMessage};
pub use snooping::*;
pub use spanning_tree::*;

use futures::FutureExt;
use futures::future::join_all;
use troupe_runtime::{Reply, Sender};

/// An actor that follows the topology. It reads the new view itself, and replies once its own
/// state, and every cached flow that rests on that state, agrees with it.
pub trait FollowsTopology {
    fn topology_changed(done: Reply<()>) -> Self;
}

/// Every actor's mailbox, as an actor of the rank `From` may use it.
#[derive(Clone, Debug)]
pub struct Mailboxes<From> {
    pub reconciler: Sender<From, ReconcilerMessage>,
    pub learner: Sender<From, LearnerMessage>,
    pub bonds: Sender<From, BondMessage>,
    pub flow_tables: Sender<From, FlowTablesMessage>,
    pub connections: Sender<From, ConnectionsMessage>,
    pub spanning_tree: Sender<From, SpanningTreeMessage>,
    pub snooping: Sender<From, SnoopingMessage>,
    pub export: Sender<From, ExportMessage>,
    pub handlers: Handlers<From>,
    pub installers: Installers,
}

impl Mailboxes<rank::Daemon> {
    /// The copy to give to an actor of another rank.
    pub fn for_rank<To>(&self) -> Mailboxes<To> {
        Mailboxes {
            reconciler: self.reconciler.sender(),
            learner: self.learner.sender(),
            bonds: self.bonds.sender(),
            flow_tables: self.flow_tables.sender(),
            connections: self.connections.sender(),
            spanning_tree: self.spanning_tree.sender(),
            snooping: self.snooping.sender(),
            export: self.export.sender(),
            handlers: Handlers::new(self.handlers.mailboxes.clone(), self.handlers.sources.clone()),
            installers: self.installers.clone(),
        }
    }
}

impl Mailboxes<rank::Reconciler> {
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

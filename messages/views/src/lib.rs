//! Internal to troupe: read-only views of the state that actors own. A reader never waits for an owner.

mod bond;
mod controller;
mod difference;
mod export;
mod learning;
mod liveness;
mod mac;
mod published;
mod snooping;
mod spanning_tree;
pub mod tables;
mod topology;

pub use bond::*;
pub use controller::{ControllerState, ControllerStatus};
pub use difference::differences;
pub use export::*;
pub use learning::{LearnRequest, Via};
pub use mac::{MacEntry, MacView, MacWriter};
pub use published::{Publisher, View};
pub use snooping::*;
pub use spanning_tree::*;
pub use topology::{
    Bridge, Iface, IfaceCounters, IfaceState, Link, Mirror, Port, Topology, TunnelMatch,
};

use std::sync::Arc;

use crate::tables::Pipelines;

/// Everything that translation reads.
#[derive(Clone, Debug, Default)]
pub struct Views {
    pub topology: View<Topology>,
    pub macs: MacView,
    pub bonds: View<Bonds>,
    pub pipelines: View<Pipelines>,
    pub spanning_trees: View<SpanningTrees>,
    pub multicast: View<MulticastTables>,
    pub export: View<ExportStatus>,
}

impl Views {
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            topology: self.topology.load(),
            macs: self.macs.clone(),
            bonds: self.bonds.load(),
            pipelines: self.pipelines.load(),
            spanning_trees: self.spanning_trees.load(),
            multicast: self.multicast.load(),
            export: self.export.load(),
        }
    }
}

/// The views as one batch of translations sees them.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub topology: Arc<Topology>,
    pub macs: MacView,
    pub bonds: Arc<Bonds>,
    pub pipelines: Arc<Pipelines>,
    pub spanning_trees: Arc<SpanningTrees>,
    pub multicast: Arc<MulticastTables>,
    pub export: Arc<ExportStatus>,
}

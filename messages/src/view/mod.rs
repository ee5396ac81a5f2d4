//! Read-only views of the state that actors own. A reader never waits for an owner.

mod bond;
mod mac;
mod published;
mod topology;

pub use bond::*;
pub use mac::{MacEntry, MacKey, MacView, MacWriter};
pub use published::{Publisher, View};
pub use topology::{Bridge, Iface, IfaceCounters, IfaceState, Link, Port, Topology};

use std::sync::Arc;

use crate::openflow::tables::Pipelines;

/// Everything that translation reads.
#[derive(Clone, Debug)]
pub struct Views {
    pub topology: View<Topology>,
    pub macs: MacView,
    pub bonds: View<Bonds>,
    pub pipelines: View<Pipelines>,
}

impl Views {
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            topology: self.topology.load(),
            macs: self.macs.clone(),
            bonds: self.bonds.load(),
            pipelines: self.pipelines.load(),
        }
    }
}

/// The views as one batch of translations sees them.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub topology: Arc<Topology>,
    pub macs: MacView,
    pub bonds: Arc<Bonds>,
    pub pipelines: Arc<Pipelines>,
}

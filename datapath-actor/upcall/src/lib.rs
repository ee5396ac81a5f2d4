//! Internal to troupe: upcall handlers and kflow installers.

mod handler;
mod installer;

use std::sync::Arc;

use installer::admission::Gate;
use troupe_config::MAX_ACTORS;
use troupe_datapath::Datapath;
use troupe_mail::{Mailboxes, rank};
use troupe_views::{Publisher, Topology, Views};
use troupe_vocabulary::counter::{SharedAccount, Traffic};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::FlowKey;
use troupe_vocabulary::time::Time;

pub use handler::start as start_handler;
pub use installer::start as start_installer;

/// What handlers and installers work with.
#[derive(Clone)]
pub struct Wiring {
    pub datapath: Arc<dyn Datapath>,
    pub views: Views,
    pub mailboxes: Mailboxes<rank::Handler>,
    pub gates: Gates,
}

/// Where each installer publishes its admission gate.
#[derive(Clone)]
pub struct Gates(Arc<[Publisher<Option<Gate>>; MAX_ACTORS]>);

impl Default for Gates {
    fn default() -> Self {
        Self(Arc::new(std::array::from_fn(|_| Publisher::default())))
    }
}

impl Gates {
    fn of(&self, installer: usize) -> &Publisher<Option<Gate>> {
        &self.0[installer % MAX_ACTORS]
    }
}

/// Credits traffic to all that a translation of `key` named.
fn credit(
    topology: &Topology,
    key: &FlowKey,
    accounts: &[SharedAccount],
    drop: Option<DropReason>,
    traffic: Traffic,
    now: Time,
) {
    for account in accounts {
        account.credit(traffic, now);
    }
    // That drop is the output's, and is among the accounts.
    if let Some(reason) = drop.filter(|&reason| reason != DropReason::OutputDown) {
        topology.drops_of(key.iface()).record(reason, traffic, Some(key), now);
    }
}

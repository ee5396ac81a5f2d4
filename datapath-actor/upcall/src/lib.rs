//! Internal to troupe: upcall handlers and kflow installers.

mod handler;
mod installer;

use std::sync::Arc;

use troupe_datapath::Datapath;
use troupe_messages::counter::{SharedAccount, Traffic};
use troupe_messages::drops::DropReason;
use troupe_messages::flow::FlowKey;
use troupe_messages::mail::Mailboxes;
use troupe_messages::time::Time;
use troupe_messages::view::{Topology, Views};

pub use handler::start as start_handler;
pub use installer::start as start_installer;

/// What handlers and installers work with.
#[derive(Clone)]
pub struct Surroundings {
    pub datapath: Arc<dyn Datapath>,
    pub views: Views,
    pub mailboxes: Mailboxes,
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

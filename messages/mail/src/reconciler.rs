use std::sync::Arc;

use troupe_config::Config;
use troupe_runtime::{Mail, Reply};
use troupe_vocabulary::ids::IfaceId;

use crate::rank;

/// Makes the next desired state from the present one, or says why it cannot.
pub type ConfigEdit = Box<dyn FnOnce(&mut Config) -> Result<(), String> + Send>;

pub enum ReconcilerMessage {
    /// Changes the desired state, unless the edit fails or its result is invalid. The reply comes
    /// once the new state is in effect.
    Edit { edit: ConfigEdit, done: Reply<Result<Arc<Config>, String>> },
    /// A controller has changed ports' settings in the flow tables, and asks for these devices to be
    /// set up or down. The reply comes once every owner has followed.
    PortsModified { admin_states: Vec<(IfaceId, bool)>, done: Reply<()> },
    /// Brings the drop counters up to date with what only the kernel has seen, such as full queues.
    CountLosses(Reply<()>),
    /// Packet-driven, since one stands for any number: the link monitor has a new view, or the flow
    /// tables have restored ports' settings.
    LinksChanged,
    /// Packet-driven: a handler can no longer read this interface.
    SourceDied(IfaceId),
    /// Removes every port and the datapath from the host.
    TearDown(Reply<()>),
}

impl Mail for ReconcilerMessage {
    type Receiver = rank::Reconciler;
}

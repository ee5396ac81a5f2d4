use std::sync::Arc;

use troupe_config::Config;

use crate::actor::Reply;
use crate::ids::IfaceId;
use crate::view::Link;

/// Makes the next desired state from the present one, or says why it cannot.
pub type ConfigEdit = Box<dyn FnOnce(&mut Config) -> Result<(), String> + Send>;

pub enum ReconcilerMessage {
    /// Changes the desired state, unless the edit fails or its result is invalid. The reply comes
    /// once the new state is in effect.
    Edit {
        edit: ConfigEdit,
        done: Reply<Result<Arc<Config>, String>>,
    },
    Links(Vec<LinkEvent>),
    /// Packet-driven: a handler can no longer read this interface.
    SourceDied(IfaceId),
    /// Removes every port and the datapath from the host.
    TearDown(Reply<()>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// A device appeared or changed.
    Present { name: String, link: Link },
    /// A device was deleted, or moved to another namespace.
    Gone { ifindex: u32 },
    /// Every device there is: any other is gone.
    All(Vec<(String, Link)>),
}

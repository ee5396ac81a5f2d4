use std::sync::Arc;

use troupe_config::Config;

use crate::actor::Reply;
use crate::view::Link;

#[derive(Debug)]
pub enum ReconcilerMessage {
    /// Makes this the desired state. The reply comes once it is in effect.
    Apply {
        config: Arc<Config>,
        done: Reply<()>,
    },
    Links(Vec<LinkEvent>),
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

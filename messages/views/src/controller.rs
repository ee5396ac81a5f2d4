//! How a bridge stands with its controllers.

use troupe_config::ControllerTarget;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{OpenFlowVersion, Role};
use troupe_vocabulary::time::Time;

/// One for each configured target. A listener has a further one for each of its peers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ControllerStatus {
    pub bridge: BridgeId,
    pub target: ControllerTarget,
    pub state: ControllerState,
    pub since: Time,
    /// When the last connection that has ended was made, and when it ended.
    pub last_connection: Option<(Time, Time)>,
    /// Why the last attempt or connection ended.
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ControllerState {
    /// Trying to connect or to listen, or waiting to try again.
    Trying,
    Listening,
    Connected {
        peer: String,
        version: OpenFlowVersion,
        role: Role,
    },
}

//! Where multicast goes on a bridge that snoops IGMP and MLD.

use std::sync::Arc;

use troupe_messages::view::Port;

use crate::context::Context;

/// The ports for a frame with a multicast destination, or `None` to flood it. The caller leaves
/// out the input port and those that cannot take the frame.
pub fn destinations<'a>(
    _context: &mut Context<'a>,
    _in_port: Option<&Port>,
    _vlan: u16,
) -> Option<Vec<&'a Arc<Port>>> {
    None
}

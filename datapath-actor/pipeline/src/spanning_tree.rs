//! What the spanning tree lets a port do.

use troupe_messages::ids::PortId;
use troupe_messages::view::Iface;

use crate::context::Context;

/// Whether a frame that has just entered the bridge goes on to its tables. If not, this has
/// delivered it as a BPDU, or given the reason to drop it, perhaps after `normal::only_learn`.
pub fn admits(_context: &mut Context<'_>, _iface: &Iface) -> bool {
    true
}

/// Whether frames may leave by the port. It is asked for every port of a flood, so it adds no
/// dependency: callers have the port or the port set, and a change of state announces both.
pub fn forwards(_context: &Context<'_>, _port: PortId) -> bool {
    true
}

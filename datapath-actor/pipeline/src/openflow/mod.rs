//! The OpenFlow tables.

use troupe_messages::ids::IfaceId;
use troupe_messages::openflow::model::PacketOut;
use troupe_messages::view::Iface;

use crate::context::Context;
use crate::normal;

/// Runs a frame that entered the bridge through its tables.
pub fn run(context: &mut Context<'_>) {
    normal::forward(context);
}

/// `context.in_iface` and `context.flow.of_in_port` are not set yet.
pub fn run_packet_out(_context: &mut Context<'_>, _packet_out: &PacketOut) {}

/// Whether the interface's OpenFlow settings let floods out of it. The caller depends on the
/// bridge's port set, so a change of these settings must announce that.
pub fn floods_to(_context: &Context<'_>, _iface: IfaceId) -> bool {
    true
}

/// Outputs unless the interface's OpenFlow settings forbid it. The caller depends on the
/// interface's link or the bridge's port set, so a change of these settings must announce both.
pub fn output_if_forwarding(context: &mut Context<'_>, iface: &Iface) {
    context.output(iface);
}

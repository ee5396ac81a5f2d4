//! The way out of a bridge: mirrors, VLAN tags, bonds, and then a device, tunnel or patch port.

pub mod bond;
pub mod mirror;
mod output;
pub mod tunnel;
mod vlan;

use troupe_views::{Iface, Port};

use crate::context::Context;
pub use output::tree_forwards;
pub use vlan::Egress;

/// Sends the frame, as it is now, out of an interface that a rule names. The caller depends on the
/// interface's link or on the bridge's port set.
pub fn to_iface<'a>(context: &mut Context<'a>, iface: &'a Iface) {
    if output::admits(context, iface) {
        if let Some(port) = context.mirrored_port(iface) {
            mirror::copy_output(context, port);
        }
        output::transmit(context, iface);
    }
}

/// Sends a frame of the learning switch to a port.
pub fn to_port(context: &mut Context<'_>, egress: &mut Egress, port: &Port) {
    // Now, while the VLAN is known: an untagged port's wire shows only a customer's tag.
    if !context.bridge.mirrors.is_empty() && can_send(context, port) {
        mirror::copy_leaving(context, port, egress);
    }
    egress.send(context, port);
}

fn can_send(context: &Context<'_>, port: &Port) -> bool {
    context.views.topology.is_port_up(port)
        && output::tree_forwards(context, port.id)
        && port.members.iter().any(|&iface| output::is_forwarding(context, iface))
}

//! The last step: one interface, as the frame is now.

use troupe_config::PortType;
use troupe_views::{BPDU_ADDRESS, Iface};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency};
use troupe_vocabulary::ids::{IfaceId, PortId};
use troupe_vocabulary::link::PortState;
use troupe_vocabulary::openflow::PortConfig;

use super::tunnel;
use crate::context::{Context, Crossing};

/// Whether the interface's OpenFlow settings let frames out of it.
pub fn is_forwarding(context: &Context<'_>, iface: IfaceId) -> bool {
    !context.port_config(iface).intersects(PortConfig::PORT_DOWN | PortConfig::NO_FWD)
}

/// Whether frames may leave by the port. It is asked for every port of a flood, so it adds no
/// dependency: callers have the port, its link or the port set, and a change invalidates all three.
pub fn tree_forwards(context: &Context<'_>, port: PortId) -> bool {
    // A recirculated frame may be on its way to a bond of another bridge.
    if context.bridge.settings.features.spanning_tree.is_none() && context.flow.recirc_id == 0 {
        return true;
    }
    // BPDUs for patch and tunnel ports are sent as packet-outs, which are never cached.
    let is_own_bpdu =
        context.input.key.iface() == IfaceId::NONE && MacAddr(context.flow.eth_dst) == BPDU_ADDRESS;
    is_own_bpdu || context.views.tree_state(port).is_none_or(|it| it == PortState::Forwarding)
}

/// Whether the frame may leave by the interface. If not, this has recorded why. The caller depends on
/// the interface's link or on the bridge's port set.
pub fn admits(context: &mut Context<'_>, iface: &Iface) -> bool {
    if !is_forwarding(context, iface.id) {
        context.drop_because(DropReason::PortDisabled);
    } else if !iface.is_up() {
        context.lose_on(iface);
    } else if !tree_forwards(context, iface.port) {
        context.depend(Dependency::Port(iface.port));
        context.drop_because(DropReason::SpanningTree);
    } else {
        return true;
    }
    false
}

/// Sends a frame that the mirrors have had already.
pub fn send<'a>(context: &mut Context<'a>, iface: &'a Iface) {
    if admits(context, iface) {
        transmit(context, iface);
    }
}

pub fn transmit<'a>(context: &mut Context<'a>, iface: &'a Iface) {
    match &iface.kind {
        PortType::Patch { .. } => {
            context.outputs.add(Some(iface.id));
            let Context { flow, depth, ref out, .. } = *context;
            let (actions, notes, drop) = (out.actions.len(), out.notes.len(), out.drop);
            let crossing =
                Crossing { near: iface, flow, actions, notes, depth, drop, is_copy: false };
            return context.crossings.push(crossing);
        }
        PortType::Tunnel(settings) => {
            if let Err(reason) = tunnel::encapsulate(context, settings) {
                return context.drop_because(reason);
            }
        }
        kind if kind.has_device() => context.out.actions.push(Action::Output(iface.id)),
        _ => context.note(|| "a dummy port only counts the frame".to_owned()),
    }
    context.note(|| format!("output to {:?}", iface.name));
    context.outputs.add(Some(iface.id));
    context.account(iface.counters.tx.clone());
    context.mark_handled();
}

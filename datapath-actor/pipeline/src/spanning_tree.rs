//! What the spanning tree lets a port do.

use troupe_views::{BPDU_ADDRESS, Iface};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, Field};
use troupe_vocabulary::ids::{IfaceId, PortId};
use troupe_vocabulary::link::PortState;

use crate::context::Context;
use crate::{Effect, SlowReason, normal};

/// A BPDU has a length where other frames have their type.
const FIRST_ETHERTYPE: u16 = 0x600;

/// Whether a frame that has just entered the bridge goes on to its tables. If not, this has
/// delivered it as a BPDU, or given the reason to drop it, perhaps after `normal::only_learn`.
pub fn admits(context: &mut Context<'_>, iface: &Iface) -> bool {
    if context.bridge.settings.features.spanning_tree.is_none() {
        return true;
    }
    context.depend(Dependency::Port(iface.port));
    let state = context.views.tree_state(iface.port);
    if context.flow.eth_type < FIRST_ETHERTYPE
        && context.consult(Field::EthDst) == BPDU_ADDRESS.to_u64().into()
    {
        // Passed on, it would reach our neighbours as if we had sent it.
        if state.is_some() {
            context.deliver(Effect::Bpdu(iface.id), SlowReason::Protocol);
        } else {
            context.drop_because(DropReason::ReservedMulticast);
        }
        return false;
    }
    let Some(state) = state else { return true };
    context.note(|| format!("spanning tree: {:?} is {}", iface.name, state.name()));
    if state == PortState::Learning {
        normal::only_learn(context);
    }
    if state != PortState::Forwarding {
        context.drop_because(DropReason::SpanningTree);
    }
    state == PortState::Forwarding
}

/// Whether frames may leave by the port. It is asked for every port of a flood, so it adds no
/// dependency: callers have the port, its link or the port set, and a change announces all three.
pub fn forwards(context: &Context<'_>, port: PortId) -> bool {
    // A recirculated frame may be on its way to a bond of another bridge.
    if context.bridge.settings.features.spanning_tree.is_none() && context.flow.recirc_id == 0 {
        return true;
    }
    // BPDUs for patch and tunnel ports are sent as packet-outs, which are never cached.
    let is_own_bpdu =
        context.input.key.iface() == IfaceId::NONE && MacAddr(context.flow.eth_dst) == BPDU_ADDRESS;
    is_own_bpdu || context.views.tree_state(port).is_none_or(|it| it == PortState::Forwarding)
}

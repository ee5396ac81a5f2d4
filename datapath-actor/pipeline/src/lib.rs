//! Internal to troupe: translation of a flow key into actions.
//!
//! Handlers, installers and the trace all run this one pipeline. It only reads the views: whatever
//! else a frame should cause comes back as [`Effect`]s and accounts, for the caller to carry out.
//!
//! The rule that everything here keeps: each bit of the key that swayed a decision is in the
//! mask, and each piece of state is in the dependencies. A needless bit costs speed; a missing one
//! misforwards.

mod announcement;
mod bond;
mod context;
mod normal;
mod openflow;
mod translation;

use troupe_messages::drops::DropReason;
use troupe_messages::flow::Dependency;
use troupe_messages::ids::BridgeId;
use troupe_messages::openflow::model::PacketOut;
use troupe_messages::view::Snapshot;

use context::Context;
pub use translation::{Effect, Input, Mode, Note, SlowReason, Translation};

/// Translates a frame that arrived on `input.key.in_port`. `out` is overwritten; passing the same
/// one again reuses its buffers.
pub fn translate(views: &Snapshot, input: Input<'_>, out: &mut Translation) {
    out.reset();
    out.dependencies.push(Dependency::Iface(input.key.iface()));
    let topology = &views.topology;
    let iface = topology.ifaces.get(&input.key.iface());
    let Some((iface, bridge)) = iface.and_then(|i| Some((i, topology.bridges.get(&i.bridge)?)))
    else {
        out.drop = Some(DropReason::UnknownPort);
        return;
    };
    let mut context = Context::new(views, input, bridge, Some(iface), out);
    if input.key.recirc_id == openflow::HASHED {
        openflow::run(&mut context);
    } else if input.key.recirc_id != 0 {
        bond::resume(&mut context);
    } else {
        context.account(iface.counters.rx.clone());
        if !bond::takes_slow_protocol(&mut context, iface) {
            openflow::run(&mut context);
        }
    }
    context.finish();
}

/// Translates a controller's packet-out. `input` holds its frame and that frame's key.
pub fn translate_packet_out(
    views: &Snapshot,
    input: Input<'_>,
    bridge: BridgeId,
    packet_out: &PacketOut,
    out: &mut Translation,
) {
    out.reset();
    let Some(bridge) = views.topology.bridges.get(&bridge) else {
        out.drop = Some(DropReason::UnknownPort);
        return;
    };
    let mut context = Context::new(views, input, bridge, None, out);
    openflow::run_packet_out(&mut context, packet_out);
    context.finish();
}

//! Internal to troupe: translation of a flow key into actions.
//!
//! Handlers, installers and the trace all run this one pipeline. It only reads the views: whatever
//! else a frame should cause comes back as [`Effect`]s and accounts, for the caller to carry out.
//!
//! The rule that everything here keeps: each bit of the key that swayed a decision is in the
//! mask, and each piece of state is in the dependencies. A needless bit costs speed; a missing one
//! misforwards.
//!
//! Translation runs one way. `walk` drives it from the `stack`, and every stage works on the one
//! `context`. A stage that needs an earlier one again, as a patch port does, leaves a task.
//!
//! ```text
//! ingress ──> tables ──> normal ──> egress
//! ```

mod context;
mod egress;
mod export;
mod ingress;
mod normal;
mod patch;
mod stack;
mod tables;
mod translation;
mod walk;

use troupe_config::PortType;
use troupe_views::Snapshot;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::PacketOut;

use context::Context;
use stack::Walk;
pub use translation::{Effect, Input, Mode, Note, SlowReason, Translation};

/// Translates a frame that arrived on `input.key.in_port`. `out` is overwritten; passing the same
/// one again reuses its buffers.
pub fn translate(views: &Snapshot, input: Input<'_>, out: &mut Translation) {
    out.reset();
    out.dependencies.push(Dependency::Iface(input.key.iface()));
    let topology = &views.topology;
    let (iface, otherwise) = match topology.ifaces.get(&input.key.iface()) {
        Some(endpoint) if matches!(endpoint.kind, PortType::TunnelEndpoint(_)) => {
            (ingress::tunnel_port(topology, input.key, out), DropReason::TunnelUnknown)
        }
        iface => (iface.map(AsRef::as_ref), DropReason::UnknownPort),
    };
    let Some((iface, bridge)) = iface.and_then(|i| Some((i, topology.bridges.get(&i.bridge)?)))
    else {
        out.drop = Some(otherwise);
        out.mask.add_prerequisites(input.key);
        return;
    };
    let mut context = Context::new(views, input, bridge, Some(iface), out);
    Walk::new(&mut context).run_frame(iface);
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
    Walk::new(&mut context).run_packet_out(packet_out);
    context.finish();
}

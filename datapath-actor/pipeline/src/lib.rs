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
mod egress;
mod export;
mod mirror;
mod normal;
mod openflow;
mod patch;
mod snooping;
mod spanning_tree;
mod translation;
mod tunnel;

use troupe_config::PortType;
use troupe_views::{Iface, Snapshot};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::PacketOut;

use context::Context;
pub use translation::{Effect, Input, Mode, Note, SlowReason, Translation};

/// Translates a frame that arrived on `input.key.in_port`. `out` is overwritten; passing the same
/// one again reuses its buffers.
pub fn translate(views: &Snapshot, input: Input<'_>, out: &mut Translation) {
    out.reset();
    out.dependencies.push(Dependency::Iface(input.key.iface()));
    let topology = &views.topology;
    let (iface, otherwise) = match topology.ifaces.get(&input.key.iface()) {
        Some(endpoint) if matches!(endpoint.kind, PortType::TunnelEndpoint(_)) => {
            (tunnel::input_port(topology, input.key, out), DropReason::TunnelUnknown)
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
    match input.key.recirc_id {
        0 => enter_bridge(&mut context, iface),
        openflow::HASHED => {
            if let Some(port) = context.mirrored_port(iface) {
                mirror::claim_input(&mut context, port);
            }
            export::observe(&mut context, iface, openflow::run);
        }
        _ => {
            // The first pass has served the mirrors.
            context.mirrored = u32::MAX;
            bond::resume(&mut context);
        }
    }
    context.finish();
}

/// Takes a frame from an interface through the bridge of that interface.
fn enter_bridge(context: &mut Context<'_>, iface: &Iface) {
    context.account(iface.counters.rx.clone());
    if context.bridge.is_mirror_output(iface.port) {
        if !bond::takes_slow_protocol(context, iface) {
            context.drop_because(DropReason::MirrorOutput);
        }
        return;
    }
    if let Some(port) = context.mirrored_port(iface) {
        mirror::copy_input(context, port);
    }
    export::observe(context, iface, |context| {
        if !bond::takes_slow_protocol(context, iface) && spanning_tree::admits(context, iface) {
            openflow::run(context);
        }
    });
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

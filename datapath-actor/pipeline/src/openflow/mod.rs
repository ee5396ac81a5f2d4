//! The OpenFlow tables.

mod actions;
mod fields;
mod frame;
mod groups;
mod meters;
mod ports;
mod stacks;
mod walk;

use troupe_config::FailMode;
use troupe_views::Iface;
use troupe_views::tables::Pipeline;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::Action;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::{PacketInReason, PacketOut, PortConfig};

use crate::context::Context;
use crate::normal;
use walk::{Stop, Walk};

/// Marks a frame that comes back with its hash. Bonds use numbers of 16 bits.
///
/// A frame that reaches a select group without a hash is only hashed and recirculated, unchanged,
/// and then goes through the tables from the start. So nothing need be kept between the passes.
pub const HASHED: u32 = 0x1_0000;

fn pipeline_of<'a>(context: &Context<'a>) -> Option<&'a Pipeline> {
    context.views.pipelines.bridges.get(&context.bridge.id).map(AsRef::as_ref)
}

/// Runs a frame that entered the bridge through its tables.
pub fn run(context: &mut Context<'_>) {
    let settings = &context.bridge.settings.openflow;
    let Some(pipeline) = pipeline_of(context) else {
        // The bridge is so new that it has no tables yet.
        return match settings.fail_mode {
            FailMode::Standalone => normal::forward(context),
            FailMode::Secure => context.drop_because(DropReason::TableMiss),
        };
    };
    if let Err(reason) = ports::admit(context, pipeline) {
        return context.drop_because(reason);
    }
    if pipeline.is_bypassed(settings) {
        context
            .note(|| "standalone, and no controller is connected: the rules are set aside".into());
        return normal::forward(context);
    }
    let out = &context.out;
    let (accounts, effects, actions) = (out.accounts.len(), out.effects.len(), out.actions.len());
    // A recirculated frame starts again at its first bridge, and so only that one may send it.
    let can_recirculate = context.path.is_empty();
    let outcome = Walk::new(context, pipeline, can_recirculate).run_pipeline();
    if outcome == Err(Stop::NeedsHash) {
        let out = &mut *context.out;
        out.accounts.truncate(accounts);
        out.effects.truncate(effects);
        out.actions.truncate(actions);
        out.actions.push(Action::Hash { basis: 0 });
        (out.slow, out.hold) = (None, false);
        context.recirculate(HASHED);
    }
    conclude(context, outcome);
}

/// `context.in_iface` and `context.flow.of_in_port` are not set yet.
pub fn run_packet_out(context: &mut Context<'_>, packet_out: &PacketOut) {
    let Some(pipeline) = pipeline_of(context) else {
        return context.drop_because(DropReason::UnknownPort);
    };
    let mut walk = Walk::new(context, pipeline, false);
    walk.enter_by(packet_out.in_port);
    walk.origin.reason = PacketInReason::PacketOut;
    let outcome = walk.run_actions(&packet_out.actions);
    let outcome = walk.finish_with_action_set(outcome);
    conclude(context, outcome);
}

fn conclude(context: &mut Context<'_>, outcome: Result<(), Stop>) {
    if outcome == Err(Stop::Limit) {
        context.abort(DropReason::TranslationLimit);
    }
}

fn port_config(context: &Context<'_>, iface: IfaceId) -> PortConfig {
    pipeline_of(context).map(|pipeline| pipeline.port_config(iface)).unwrap_or_default()
}

/// Whether the interface's OpenFlow settings let floods out of it. The caller depends on the
/// bridge's port set.
pub fn floods_to(context: &Context<'_>, iface: IfaceId) -> bool {
    !port_config(context, iface).contains(PortConfig::NO_FLOOD)
}

pub fn forwards_to(context: &Context<'_>, iface: IfaceId) -> bool {
    !port_config(context, iface).intersects(PortConfig::PORT_DOWN | PortConfig::NO_FWD)
}

/// Outputs unless the interface's OpenFlow settings forbid it. The caller depends on the
/// interface's link or the bridge's port set: a change of these settings announces both.
pub fn output_if_forwarding(context: &mut Context<'_>, iface: &Iface) {
    if !forwards_to(context, iface.id) {
        return context.drop_because(DropReason::PortDisabled);
    }
    context.output(iface);
}

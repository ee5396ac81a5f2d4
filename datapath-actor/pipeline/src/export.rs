//! Sampling and accounting for sFlow, NetFlow and IPFIX.

use std::sync::Arc;

use troupe_views::{
    Exit, Export, ExportCounters, FlowLabel, ForwardingPath, Iface, SampleCookie, Usage,
};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::{Action, Dependency, FlowKey};
use troupe_vocabulary::time::Time;

use crate::context::{Context, HASHED, Outputs};

/// Leaves no mark until it is credited, which a revalidation or a trace never does.
#[derive(Debug)]
struct FlowAccount(Arc<ExportCounters>, FlowLabel);

impl Account for FlowAccount {
    fn credit(&self, traffic: Traffic, now: Time) {
        self.0.usage.add(&self.1, Usage::at(now, traffic));
    }
}

/// How the frame entered a bridge that exports.
#[derive(Clone)]
pub struct Arrival<'a> {
    iface: &'a Iface,
    flow: FlowKey,
    first_action: usize,
}

/// Notes that the frame is about to pass through the bridge, if that exports.
pub fn arrive<'a>(context: &Context<'a>, iface: &'a Iface) -> Option<Box<Arrival<'a>>> {
    let exports = !context.views.export.of(context.bridge.id).is_empty();
    exports.then(|| {
        Box::new(Arrival { iface, flow: context.flow, first_action: context.out.actions.len() })
    })
}

/// Samples or counts a frame that has passed through the bridge.
pub fn observe(context: &mut Context<'_>, arrival: &Arrival<'_>) {
    let (exports, outputs) = (context.views.export.of(context.bridge.id), context.outputs);
    // Such a frame is observed when it comes back, and its output is known.
    if context.out.actions.last() == Some(&Action::Recirculate(HASHED)) {
        return;
    }
    for export @ &Export { protocol, sampling, .. } in exports {
        let passage = ForwardingPath {
            input: protocol.number(arrival.iface),
            exit: exit(context, export, outputs),
        };
        if export.takes_samples() {
            let cookie = SampleCookie { bridge: context.bridge.id, protocol, sampling, passage };
            // Ahead of the actions that change the frame.
            let sample = Action::Sample { one_in: sampling, cookie: Box::new(cookie.pack()) };
            context.out.actions.insert(arrival.first_action, sample);
            context.note(|| format!("{} samples 1 frame in {sampling}", protocol.label()));
        } else if let Some(label) = FlowLabel::read(protocol, passage, context.input.key, |field| {
            context.out.mask.add(field);
            field.get(&arrival.flow)
        }) {
            context.account(Arc::new(FlowAccount(Arc::clone(&export.counters), label)));
            context.note(|| format!("{} counts the frame", protocol.label()));
        }
    }
}

fn exit(context: &mut Context<'_>, export: &Export, outputs: Outputs) -> Exit {
    match outputs.count {
        0 if outputs.to_switch => Exit::Switch,
        0 => Exit::Dropped,
        1 => {
            let iface = outputs.last.and_then(|id| context.views.topology.ifaces.get(&id));
            iface.inspect(|iface| context.depend(Dependency::Iface(iface.id)));
            Exit::One(iface.map_or(0, |iface| export.protocol.number(iface)))
        }
        count => Exit::Many(count),
    }
}

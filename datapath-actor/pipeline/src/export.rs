//! Sampling and accounting for sFlow, NetFlow and IPFIX.

use std::sync::Arc;

use troupe_views::{Exit, Export, FlowLabel, Iface, Ledger, Passage, SampleCookie, Usage};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::{Action, Dependency};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::context::Context;
use crate::openflow;

/// Where the current bridge has sent the frame so far.
#[derive(Clone, Copy, Default)]
pub struct Outputs {
    count: u16,
    last: Option<IfaceId>,
    pub to_switch: bool,
}

impl Outputs {
    /// `None` stands for an interface that a later pass picks.
    pub fn add(&mut self, iface: Option<IfaceId>) {
        (self.count, self.last) = (self.count.saturating_add(1), iface);
    }
}

/// Leaves no mark until it is credited, which a revalidation or a trace never does.
#[derive(Debug)]
struct FlowAccount(Arc<Ledger>, FlowLabel);

impl Account for FlowAccount {
    fn credit(&self, traffic: Traffic, now: Time) {
        self.0.usage.add(&self.1, Usage::at(now, traffic));
    }
}

/// Wraps a frame's passage through one bridge, which it entered by `iface`.
pub fn observe<'a>(
    context: &mut Context<'a>,
    iface: &Iface,
    passage: impl FnOnce(&mut Context<'a>),
) {
    let exports = context.views.export.of(context.bridge.id);
    let arrival = (!exports.is_empty()).then(|| Box::new(context.flow));
    let (start, outside) = (context.out.actions.len(), std::mem::take(&mut context.outputs));
    passage(context);
    let outputs = std::mem::replace(&mut context.outputs, outside);
    let Some(arrival) = arrival else { return };
    // Such a frame is observed when it comes back, and its output is known.
    if context.out.actions.last() == Some(&Action::Recirculate(openflow::HASHED)) {
        return;
    }
    for export @ &Export { protocol, sampling, .. } in exports {
        let passage =
            Passage { input: protocol.number(iface), exit: exit(context, export, outputs) };
        if export.takes_samples() {
            let cookie = SampleCookie { bridge: context.bridge.id, protocol, sampling, passage };
            // Ahead of the actions that change the frame.
            let sample = Action::Sample { one_in: sampling, cookie: Box::new(cookie.pack()) };
            context.out.actions.insert(start, sample);
            context.note(|| format!("{} samples 1 frame in {sampling}", protocol.label()));
        } else if let Some(label) = FlowLabel::read(protocol, passage, context.input.key, |field| {
            context.out.mask.add(field);
            field.get(&arrival)
        }) {
            context.account(Arc::new(FlowAccount(Arc::clone(&export.ledger), label)));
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

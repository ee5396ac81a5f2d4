//! The topology change machine: whom to tell that addresses may have moved.

use std::mem::take;

use troupe_views::{PortRole, TreeTimes};
use troupe_vocabulary::link::PortState;

use super::Tree;
use crate::port::{Changes, Port};

#[derive(Default)]
struct Outcome {
    flushes: bool,
    /// The other ports must pass a change on.
    spreads: bool,
}

impl Tree {
    /// True if there is a change for some port to pass on.
    pub(super) fn step_changes(&mut self) -> bool {
        let was_quiet = self.ports.values().all(|port| port.timers.change == 0);
        let mut sources = Vec::new();
        for (&id, port) in &mut self.ports {
            let outcome = step(port, self.root.times);
            self.wants_flush |= outcome.flushes;
            sources.extend(outcome.spreads.then_some(id));
        }
        for (id, port) in &mut self.ports {
            port.propagates_change = sources.iter().any(|source| source != id);
        }
        let is_quiet = self.ports.values().all(|port| port.timers.change == 0);
        self.topology_changes += u64::from(was_quiet && !is_quiet);
        !sources.is_empty()
    }
}

fn step(port: &mut Port, times: TreeTimes) -> Outcome {
    let (change, notification) = (take(&mut port.got_change), take(&mut port.got_notification));
    let is_acknowledged = take(&mut port.got_change_ack);
    let mut outcome = Outcome::default();
    if !port.role.is_in_tree() {
        // A flush takes the whole bridge's addresses: too much for a host that was unplugged.
        let was = take(&mut port.changes);
        outcome.flushes = was == Changes::Active || (was == Changes::Learning && port.spec.is_up);
        (port.timers.change, port.owes_change_ack) = (0, false);
        return outcome;
    }
    if port.is_edge || port.changes != Changes::Active {
        if port.state == PortState::Forwarding && !port.is_edge {
            port.changes = Changes::Active;
            port.report_change(times);
            outcome.spreads = true;
        } else if port.state != PortState::Discarding {
            port.changes = Changes::Learning;
        }
        if port.changes != Changes::Active {
            return outcome;
        }
    }
    if is_acknowledged {
        port.timers.change = 0;
    }
    if notification || port.propagates_change {
        port.report_change(times);
    }
    if notification && port.role == PortRole::Designated {
        (port.owes_change_ack, port.has_news) = (true, true);
    }
    outcome.flushes = port.propagates_change;
    outcome.spreads |= change || notification;
    outcome
}

//! The port role transitions machine: when a port may learn and forward.

use troupe_views::{PortRole, TreeTimes};
use troupe_vocabulary::link::PortState;

use super::Tree;
use crate::port::Port;

/// What a port's step asks of all ports.
enum Step {
    Own,
    Sync,
    ReRoot,
}

/// What holds for all ports but the root port.
#[derive(Clone, Copy)]
struct Others {
    are_synced: bool,
    were_not_root_lately: bool,
}

impl Tree {
    /// False if no port had a step to take.
    pub(super) fn step_roles(&mut self) -> bool {
        let times = self.root.times;
        let mut has_moved = false;
        for port in self.ports.values_mut() {
            restart_timers(port, times);
            while port.role == PortRole::Designated && step_designated(port, times) {
                has_moved = true;
            }
        }
        let mut others = self.ports.values().filter(|port| port.role != PortRole::Root);
        let others = Others {
            are_synced: others.clone().all(|port| port.synced),
            were_not_root_lately: others.all(|port| port.timers.recent_root == 0),
        };
        let step = self.ports.values_mut().find_map(|port| match port.role {
            PortRole::Root => answer(port, others).or_else(|| step_root(port, others, times)),
            PortRole::Alternate | PortRole::Backup => answer(port, others),
            PortRole::Designated | PortRole::Disabled => None,
        });
        match step {
            Some(Step::Sync) => self.ports.values_mut().for_each(|port| port.sync = true),
            Some(Step::ReRoot) => self.ports.values_mut().for_each(|port| port.re_root = true),
            Some(Step::Own) | None => {}
        }
        has_moved || step.is_some()
    }
}

/// What stays true for as long as a port has its role.
fn restart_timers(port: &mut Port, times: TreeTimes) {
    match port.role {
        PortRole::Root => port.timers.recent_root = times.forward_delay.into(),
        PortRole::Backup => port.timers.recent_backup = 2 * u16::from(times.hello_time),
        _ => {}
    }
    if !port.role.is_in_tree() {
        port.enter(PortState::Discarding, times);
        (port.synced, port.sync, port.re_root, port.timers.recent_root) = (true, false, false, 0);
    }
}

/// A proposal is agreed to once none of our designated ports can close a loop.
fn answer(port: &mut Port, others: Others) -> Option<Step> {
    if port.proposed && !port.agree {
        port.proposed = false;
        return Some(Step::Sync);
    }
    (port.proposed || (others.are_synced && !port.agree)).then(|| {
        (port.proposed, port.sync, port.agree) = (false, false, true);
        port.has_news |= port.sends_rapid;
        Step::Own
    })
}

fn step_root(port: &mut Port, others: Others, times: TreeTimes) -> Option<Step> {
    if port.state == PortState::Forwarding {
        return std::mem::take(&mut port.re_root).then_some(Step::Own);
    }
    if !port.re_root {
        return Some(Step::ReRoot);
    }
    let is_safe =
        port.rapid_bridge && others.were_not_root_lately && port.timers.recent_backup == 0;
    (is_safe || port.timers.forward_delay == 0).then(|| {
        advance(port, times);
        Step::Own
    })
}

fn step_designated(port: &mut Port, times: TreeTimes) -> bool {
    let (is_trusted, discards) = (port.agreed || port.is_edge, port.state == PortState::Discarding);
    let was_root_lately = port.re_root && port.timers.recent_root != 0;
    if port.state != PortState::Forwarding && !is_trusted && !port.proposing {
        port.propose(times);
    } else if if port.synced { port.sync } else { discards || is_trusted } {
        (port.synced, port.sync, port.timers.recent_root) = (true, false, 0);
    } else if port.re_root && !was_root_lately {
        port.re_root = false;
    } else if (port.sync || was_root_lately || port.disputed) && !port.is_edge && !discards {
        port.disputed = false;
        port.enter(PortState::Discarding, times);
    } else if (is_trusted || port.timers.forward_delay == 0)
        && !was_root_lately
        && !port.sync
        && port.state != PortState::Forwarding
    {
        advance(port, times);
        if port.state == PortState::Forwarding {
            (port.agreed, port.proposing) = (port.sends_rapid, false);
            // An STP neighbour never agrees, so this port must discard again for the next sync.
            port.synced &= port.agreed;
        }
    } else {
        return false;
    }
    true
}

fn advance(port: &mut Port, times: TreeTimes) {
    let discards = port.state == PortState::Discarding;
    port.enter(if discards { PortState::Learning } else { PortState::Forwarding }, times);
}

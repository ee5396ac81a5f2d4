//! Ways to find rules other than by their match, so that no request scans a table needlessly.

use std::sync::Arc;
use std::time::Duration;

use imbl::OrdMap;
use troupe_vocabulary::openflow::{OfAction, RemovalReason};
use troupe_vocabulary::rule::{Rule, Target};
use troupe_vocabulary::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Label {
    /// Never zero, which most rules have.
    Cookie(u64),
    Uses(Target),
}

/// Persistent like the tables, so that a bundle that fails is undone by dropping a clone.
#[derive(Clone, Debug, Default)]
pub(crate) struct RuleIndex {
    /// The second part of each key is the rule's serial number.
    labels: OrdMap<(Label, u64), Arc<Rule>>,
    /// When each rule with a timeout is next looked at: never after it expires.
    due: OrdMap<(Time, u64), Arc<Rule>>,
    due_by_serial: OrdMap<u64, Time>,
}

impl RuleIndex {
    pub fn add(&mut self, rule: &Arc<Rule>) {
        for label in labels(rule) {
            self.labels.insert((label, rule.serial), Arc::clone(rule));
        }
        self.schedule(rule);
    }

    pub fn remove(&mut self, rule: &Rule) {
        for label in labels(rule) {
            self.labels.remove(&(label, rule.serial));
        }
        self.unschedule(rule);
    }

    pub fn labelled(&self, label: Label) -> impl Iterator<Item = &Arc<Rule>> {
        self.labels.range((label, 0)..=(label, u64::MAX)).map(|(_, rule)| rule)
    }

    pub fn schedule(&mut self, rule: &Arc<Rule>) {
        let Some((deadline, _)) = expiry(rule) else { return };
        self.unschedule(rule);
        self.due.insert((deadline, rule.serial), Arc::clone(rule));
        self.due_by_serial.insert(rule.serial, deadline);
    }

    fn unschedule(&mut self, rule: &Rule) {
        if expiry(rule).is_some()
            && let Some(deadline) = self.due_by_serial.remove(&rule.serial)
        {
            self.due.remove(&(deadline, rule.serial));
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.due.get_min().map(|((deadline, _), _)| *deadline)
    }

    pub fn due(&self, now: Time) -> impl Iterator<Item = &Arc<Rule>> {
        self.due.range(..=(now, u64::MAX)).map(|(_, rule)| rule)
    }
}

/// When and why the rule expires, unless it has traffic that is not yet counted.
pub(crate) fn expiry(rule: &Rule) -> Option<(Time, RemovalReason)> {
    let after = |start: Time, seconds: u16, reason| {
        (seconds != 0).then(|| (start + Duration::from_secs(seconds.into()), reason))
    };
    let hard = after(rule.added, rule.hard_timeout, RemovalReason::HardTimeout);
    let idle = after(rule.last_used(), rule.idle_timeout, RemovalReason::IdleTimeout);
    hard.into_iter().chain(idle).min_by_key(|&(deadline, _)| deadline)
}

/// Each once.
pub(crate) fn groups_in<'a>(actions: impl Iterator<Item = &'a OfAction>) -> Vec<Target> {
    let group = |action: &OfAction| match action {
        OfAction::Group(id) => Some(Target::Group(*id)),
        _ => None,
    };
    let mut groups: Vec<_> = actions.filter_map(group).collect();
    groups.sort_unstable();
    groups.dedup();
    groups
}

pub(crate) fn targets(rule: &Rule) -> impl Iterator<Item = Target> + use<> {
    let meter = rule.instructions.meter.map(|id| Target::Meter(id.get()));
    groups_in(rule.actions()).into_iter().chain(meter)
}

fn labels(rule: &Rule) -> impl Iterator<Item = Label> {
    targets(rule).map(Label::Uses).chain((rule.cookie != 0).then_some(Label::Cookie(rule.cookie)))
}

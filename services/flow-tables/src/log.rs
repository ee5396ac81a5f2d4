//! What a run of changes did, kept cheaply until it is known who needs telling.

use std::collections::BTreeSet;
use std::sync::Arc;

use troupe_vocabulary::flow::{Change, Dependency, RuleShape};
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{FlowFlags, Match, RemovalReason};
use troupe_vocabulary::rule::Rule;

/// A change of a rule is named if there are at most as many as cached flows, within these bounds.
/// Past that, checking every flow of the table is the smaller job.
const NAMED_CHANGES: (usize, usize) = (64, 65_536);

#[derive(Debug, Default)]
pub(crate) struct Log {
    pub rules: Vec<(BridgeId, Arc<Rule>, RuleChange)>,
    pub others: Vec<Dependency>,
    pub notices: Vec<Notice>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleChange {
    Added,
    Replaced,
    Removed,
}

/// A removal that controllers are to hear of.
#[derive(Debug)]
pub(crate) struct Notice {
    pub bridge: BridgeId,
    pub rule: Arc<Rule>,
    pub reason: RemovalReason,
}

impl Log {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty() && self.others.is_empty()
    }

    pub fn append(&mut self, later: Self) {
        self.rules.extend(later.rules);
        self.others.extend(later.others);
        self.notices.extend(later.notices);
    }

    pub fn record_removal(&mut self, bridge: BridgeId, rule: Arc<Rule>, reason: RemovalReason) {
        if rule.flags.contains(FlowFlags::SEND_FLOW_REMOVED) {
            self.notices.push(Notice { bridge, rule: Arc::clone(&rule), reason });
        }
        self.rules.push((bridge, rule, RuleChange::Removed));
    }

    pub fn rules_removed(&self) -> usize {
        self.rules.iter().filter(|(_, _, fate)| *fate == RuleChange::Removed).count()
    }

    /// `cached_flows` must have been read after the changes were published.
    pub fn changes(&self, cached_flows: usize) -> Vec<Change> {
        if cached_flows == 0 {
            return Vec::new();
        }
        let others = self.others.iter().copied().map(Change::Of);
        if self.rules.len() > cached_flows.clamp(NAMED_CHANGES.0, NAMED_CHANGES.1) {
            let tables =
                self.rules.iter().map(|(bridge, rule, _)| Dependency::Table(*bridge, rule.table));
            return BTreeSet::from_iter(tables).into_iter().map(Change::Of).chain(others).collect();
        }
        let named = self.rules.iter().map(|(bridge, rule, fate)| match fate {
            RuleChange::Added => {
                let Match { key, mask } = rule.pattern.to_match();
                let shape = Box::new(RuleShape { key, mask });
                Change::RuleAdded { bridge: *bridge, table: rule.table, shape }
            }
            RuleChange::Replaced | RuleChange::Removed => Dependency::Rule(rule.serial).into(),
        });
        named.chain(others).collect()
    }
}

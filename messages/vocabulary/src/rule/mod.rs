//! A rule as it is stored, and the table that holds it.

mod pattern;
mod text;

use std::fmt::Debug;
use std::sync::Arc;

pub use pattern::{PackedMask, Pattern};

use crate::counter::Counter;
use crate::flow::{FlowKey, FlowMask};
use crate::openflow::{FlowFilter, FlowFlags, FlowMod, FlowStats, Instructions, Match, OfAction};
use crate::time::Time;

#[derive(Clone, Debug)]
pub struct Rule {
    /// Unique in the daemon. A rule that is modified or replaced keeps it.
    pub serial: u64,
    pub table: u8,
    pub priority: u16,
    pub pattern: Pattern,
    pub cookie: u64,
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub importance: u16,
    pub flags: FlowFlags,
    pub instructions: Instructions,
    pub added: Time,
    pub counter: Arc<Counter>,
}

/// What a rule or a bucket can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Group(u32),
    Meter(u32),
}

impl Rule {
    /// The rule that `request` adds. `pattern` is its match.
    pub fn new(serial: u64, pattern: Pattern, request: FlowMod, now: Time) -> Self {
        Self {
            serial,
            table: request.filter.table.unwrap_or(0),
            priority: request.priority,
            pattern,
            cookie: request.new_cookie.unwrap_or(0),
            idle_timeout: request.idle_timeout,
            hard_timeout: request.hard_timeout,
            importance: request.importance,
            flags: request.flags,
            instructions: request.instructions,
            added: now,
            counter: Arc::default(),
        }
    }

    pub fn is_table_miss(&self) -> bool {
        self.priority == 0 && self.pattern.value().is_empty()
    }

    pub fn actions(&self) -> impl Iterator<Item = &OfAction> {
        self.instructions.applied().iter().chain(self.instructions.written())
    }

    /// When it last had a frame, or else was added.
    pub fn last_used(&self) -> Time {
        self.counter.last_used().max(self.added)
    }

    /// Whether a request that is not strict is about this rule.
    pub fn is_selected_by(&self, filter: &FlowFilter) -> bool {
        let outputs_to = |wanted: u32| {
            self.actions().any(|action| {
                matches!(action, OfAction::Output { port, .. } | OfAction::Enqueue { port, .. }
                    if *port == wanted)
            })
        };
        self.cookie & filter.cookie_mask == filter.cookie
            && filter.table.is_none_or(|table| table == self.table)
            && self.pattern.is_within(&filter.pattern)
            && filter.out_port.is_none_or(outputs_to)
            && filter.out_group.is_none_or(|id| self.actions().any(|a| *a == OfAction::Group(id)))
    }

    pub fn stats(&self, now: Time) -> FlowStats {
        FlowStats {
            table: self.table,
            priority: self.priority,
            pattern: self.pattern.to_match(),
            cookie: self.cookie,
            idle_timeout: self.idle_timeout,
            hard_timeout: self.hard_timeout,
            importance: self.importance,
            flags: self.flags,
            instructions: self.instructions.clone(),
            age: now - self.added,
            idle: now - self.last_used(),
            traffic: self.counter.traffic(),
        }
    }
}

/// Holds a snapshot, so it may be walked at any pace.
pub type Rules = Box<dyn Iterator<Item = Arc<Rule>> + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// See [`Pattern::is_within`].
    Within,
    /// See [`Pattern::overlaps`].
    Overlapping,
}

/// The rules of one table. No two have the same match and priority.
pub trait RuleTable: Debug + Send + Sync {
    fn rule_count(&self) -> usize;
    /// How many different masks the rules have. A lookup may cost a search for each.
    fn mask_count(&self) -> usize;
    /// The best rule for `key`. Every key that agrees with it in the bits that this adds to
    /// `consulted` has the same result.
    fn lookup(&self, key: &FlowKey, consulted: &mut FlowMask) -> Option<&Arc<Rule>>;
    /// Packs a match, sharing its mask with the rules that have it.
    fn pattern(&self, wanted: &Match) -> Pattern;
    fn get(&self, pattern: &Pattern, priority: u16) -> Option<&Arc<Rule>>;
    /// Every rule that has this relation to `wanted`, and perhaps others. Each step is short.
    fn candidates(&self, wanted: &Match, relation: Relation) -> Rules;
    /// Returns the rule that it replaces.
    fn insert(&mut self, rule: Arc<Rule>) -> Option<Arc<Rule>>;
    fn remove(&mut self, pattern: &Pattern, priority: u16) -> Option<Arc<Rule>>;
    /// Costs the same whatever the number of rules.
    fn snapshot(&self) -> Box<dyn RuleTable>;
}

//! A frame's way from table to table.

use smallvec::SmallVec;
use troupe_views::tables::Pipeline;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, FlowMask};
use troupe_vocabulary::openflow::{OfAction, PacketInReason};
use troupe_vocabulary::rule::Rule;

use super::frame::Knowledge;
use crate::context::Context;

/// Resubmits and buckets inside one another: enough for a resubmit from each table to the next.
const MAX_DEPTH: usize = 256;
/// Table searches, buckets, actions and flooded ports for one frame: a few milliseconds' work.
const MAX_STEPS: usize = 32_768;

/// Why a walk ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// Only the action set is still to run.
    Exit,
    /// This copy of the frame goes no further. What was sent before stays sent.
    Dropped,
    Limit,
    /// See [`super::HASHED`].
    NeedsHash,
}

pub type Step = Result<(), Stop>;

/// What a packet-in would say about the action that is running.
#[derive(Clone, Copy)]
pub struct Origin {
    pub reason: PacketInReason,
    pub table: u8,
    pub cookie: u64,
}

pub struct Walk<'c, 'a> {
    pub context: &'c mut Context<'a>,
    pub pipeline: &'a Pipeline,
    pub known: Knowledge,
    pub origin: Origin,
    /// In the order of writing.
    pub action_set: SmallVec<[&'a OfAction; 4]>,
    /// Where the datapath actions of this copy of the frame start.
    pub first_action: usize,
    pub can_recirculate: bool,
    /// How many bits of the hash the select groups so far have used.
    pub hash_bits_used: u32,
    pub group_depth: usize,
    depth: usize,
}

impl<'c, 'a> Walk<'c, 'a> {
    pub fn new(
        context: &'c mut Context<'a>,
        pipeline: &'a Pipeline,
        can_recirculate: bool,
    ) -> Self {
        Self {
            first_action: context.out.actions.len(),
            context,
            pipeline,
            known: Knowledge::default(),
            origin: Origin { reason: PacketInReason::NoRule, table: 0, cookie: u64::MAX },
            action_set: SmallVec::new(),
            can_recirculate,
            hash_bits_used: 0,
            group_depth: 0,
            depth: 0,
        }
    }

    pub fn spend(&mut self, steps: usize) -> Step {
        self.context.steps += steps;
        if self.context.steps > MAX_STEPS {
            return self.over_limit(MAX_STEPS, "steps");
        }
        Ok(())
    }

    pub fn over_limit<T>(&mut self, limit: usize, what: &str) -> Result<T, Stop> {
        self.context.note(|| format!("more than {limit} {what}"));
        Err(Stop::Limit)
    }

    pub fn drop_frame(&mut self, reason: DropReason) -> Step {
        self.context.drop_because(reason);
        Err(Stop::Dropped)
    }

    /// From table 0 to the action set.
    pub fn run_pipeline(&mut self) -> Step {
        let outcome = match self.run_tables(0, self.context.flow.of_in_port) {
            Ok(Some(table)) => return self.miss(table),
            other => other.map(drop),
        };
        self.finish_with_action_set(outcome)
    }

    pub fn finish_with_action_set(&mut self, outcome: Step) -> Step {
        if !matches!(outcome, Ok(()) | Err(Stop::Exit)) || self.action_set.is_empty() {
            return outcome;
        }
        self.context.note(|| "action set".to_owned());
        if self.origin.reason != PacketInReason::TableMiss {
            self.origin =
                Origin { reason: PacketInReason::ActionSet, cookie: u64::MAX, ..self.origin };
        }
        let actions = std::mem::take(&mut self.action_set);
        self.nested(|walk| walk.run_action_set(actions))
    }

    fn miss(&mut self, table: u8) -> Step {
        if self.pipeline.presence.hears_misses {
            self.origin = Origin { reason: PacketInReason::NoRule, table, cookie: u64::MAX };
            return self.send_to_controller();
        }
        self.drop_frame(DropReason::TableMiss)
    }

    /// Runs a table's rule and comes back. A miss does nothing.
    pub fn resubmit(&mut self, table: u8, in_port: u32) -> Step {
        let origin = self.origin;
        let missed = self.nested(|walk| walk.run_tables(table, in_port));
        self.origin = origin;
        if missed?.is_some() {
            self.context.out.drop.get_or_insert(DropReason::TableMiss);
        }
        Ok(())
    }

    /// Follows gotos. Returns the table in which no rule matched, if that is how it ended.
    fn run_tables(&mut self, mut table: u8, mut in_port: u32) -> Result<Option<u8>, Stop> {
        loop {
            self.spend(1)?;
            let Some(rule) = self.search(table, in_port) else { return Ok(Some(table)) };
            self.context.depth += 1;
            let outcome = self.run_instructions(rule);
            self.context.depth -= 1;
            outcome?;
            let Some(next) = rule.instructions.goto_table else { return Ok(None) };
            (table, in_port) = (next, self.context.flow.of_in_port);
        }
    }

    fn search(&mut self, table: u8, in_port: u32) -> Option<&'a Rule> {
        let (rules, counters) = (self.pipeline.table(table), self.pipeline.counters.of(table));
        let true_in_port = std::mem::replace(&mut self.context.flow.of_in_port, in_port);
        let found = loop {
            let mut consulted = FlowMask::default();
            let found = rules.and_then(|rules| rules.lookup(&self.context.flow, &mut consulted));
            if self.rely_on(consulted) {
                break found;
            }
        };
        self.context.search_table(table);
        self.context.flow.of_in_port = true_in_port;

        let Some(rule) = found else {
            self.context.note(|| format!("table {table}: no rule matches"));
            self.context.account(counters.missed.clone());
            return None;
        };
        self.context.note(|| describe(rule));
        self.context.depend(Dependency::Rule(rule.serial));
        self.context.account(counters.matched.clone());
        self.context.account(rule.counter.clone());
        Some(rule)
    }

    fn run_instructions(&mut self, rule: &'a Rule) -> Step {
        let is_miss = rule.is_table_miss();
        let reason = if is_miss { PacketInReason::TableMiss } else { PacketInReason::ApplyAction };
        self.origin = Origin { reason, table: rule.table, cookie: rule.cookie };
        let instructions = &rule.instructions;
        self.context.note(|| instructions.to_string());
        if let Some(meter) = instructions.meter {
            self.police(meter.get())?;
        }
        self.run_actions(instructions.applied())?;
        if instructions.clear_actions {
            self.action_set.clear();
        }
        self.spend(instructions.written().len())?;
        self.action_set.extend(instructions.written());
        if let Some((value, mask)) = instructions.written_metadata() {
            self.context.flow.metadata = self.context.flow.metadata & !mask | value & mask;
        }
        Ok(())
    }

    fn nested<T>(&mut self, run: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        if self.depth == MAX_DEPTH {
            return self.over_limit(MAX_DEPTH, "resubmits and groups inside one another");
        }
        self.depth += 1;
        self.context.depth += 1;
        let outcome = run(self);
        self.context.depth -= 1;
        self.depth -= 1;
        outcome
    }

    /// Runs something on a copy of the frame, which has its own action set and its own fate.
    pub fn on_a_copy(&mut self, run: impl FnOnce(&mut Self) -> Step) -> Step {
        let frame = (self.context.flow, self.context.in_iface, self.known, self.origin);
        let action_set = std::mem::take(&mut self.action_set);
        let outer_start = std::mem::replace(&mut self.first_action, self.context.out.actions.len());
        let outcome = self.nested(run);
        let start = std::mem::replace(&mut self.first_action, outer_start);
        self.action_set = action_set;
        (self.context.flow, self.context.in_iface, self.known, self.origin) = frame;

        self.context.confine_changes_since(start);
        match outcome {
            Err(Stop::Exit | Stop::Dropped) => Ok(()),
            other => other,
        }
    }
}

fn describe(rule: &Rule) -> String {
    let mut text = format!("table {}: priority={}", rule.table, rule.priority);
    if !rule.pattern.value().is_empty() {
        text += &format!(",{}", rule.pattern.to_match());
    }
    if rule.cookie != 0 {
        text += &format!(", cookie {:#x}", rule.cookie);
    }
    text
}

//! Searching a table, and a rule's instructions.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, FlowMask};
use troupe_vocabulary::openflow::{OfField, PacketInReason};
use troupe_vocabulary::rule::Rule;

use crate::stack::{Origin, Step, Task, Walk};

impl<'a> Walk<'_, 'a> {
    pub fn search(&mut self, table: u8, in_port: u32, is_resubmit: bool) -> Step {
        self.spend(1)?;
        let Some(rule) = self.find_rule(table, in_port) else {
            return self.miss(table, is_resubmit);
        };
        let is_miss = rule.is_table_miss();
        let reason = if is_miss { PacketInReason::TableMiss } else { PacketInReason::ApplyAction };
        self.tables.origin = Origin { reason, table: rule.table, cookie: rule.cookie };
        self.context.depth += 1;
        self.stack.push(Task::EndRule { rule, is_resubmit });
        self.context.note(|| rule.instructions.to_string());
        if let Some(meter) = rule.instructions.meter {
            self.police(meter.get())?;
        }
        self.apply(rule.instructions.applied())
    }

    /// The instructions that follow the applied actions.
    pub fn finish_rule(&mut self, rule: &'a Rule, is_resubmit: bool) -> Step {
        let instructions = &rule.instructions;
        if instructions.clear_actions {
            self.tables.action_set.clear();
        }
        self.spend(instructions.written().len())?;
        self.tables.action_set.extend(instructions.written());
        if let Some((value, mask)) = instructions.written_metadata() {
            OfField::Metadata.set(&mut self.context.flow, value.into(), mask.into());
        }
        if let Some(table) = instructions.goto_table {
            self.stack.push(Task::Search {
                table,
                in_port: self.context.flow.of_in_port,
                is_resubmit,
            });
        }
        Ok(())
    }

    fn miss(&mut self, table: u8, is_resubmit: bool) -> Step {
        if is_resubmit {
            self.context.out.drop.get_or_insert(DropReason::TableMiss);
            return Ok(());
        }
        self.tables.action_set.clear();
        if self.tables.pipeline.presence.hears_misses {
            self.tables.origin = Origin { reason: PacketInReason::NoRule, table, cookie: u64::MAX };
            return self.send_to_controller();
        }
        self.drop_frame(DropReason::TableMiss)
    }

    fn find_rule(&mut self, table: u8, in_port: u32) -> Option<&'a Rule> {
        let (rules, counters) =
            (self.tables.pipeline.table(table), self.tables.pipeline.counters.of(table));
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

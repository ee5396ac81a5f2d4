//! Adding, modifying and deleting rules.

use std::sync::Arc;

use troupe_views::tables::MAX_RULES;
use troupe_vocabulary::counter::{Account, Counter, Traffic};
use troupe_vocabulary::openflow::{
    FlowCommand, FlowFlags, FlowMod, OfAction, OfError, RemovalReason, consistency,
};
use troupe_vocabulary::rule::{Relation, Rule};

use crate::edit::Edit;

impl Edit<'_> {
    pub fn flow_mod(&mut self, request: FlowMod) -> Result<(), OfError> {
        use FlowCommand::{Add, Delete, DeleteStrict, Modify, ModifyStrict};
        let priority =
            matches!(request.command, ModifyStrict | DeleteStrict).then_some(request.priority);
        match request.command {
            Add => {
                self.check_instructions(&request)?;
                self.add_rule(request)
            }
            Modify | ModifyStrict => {
                let rules = self.tables.select(&request.filter, priority);
                if rules.is_empty() && !request.adds_if_missing {
                    return consistency::check(&request);
                }
                self.check_instructions(&request)?;
                if rules.is_empty() {
                    return self.add_rule(request);
                }
                self.modify_rules(&rules, &request)
            }
            Delete | DeleteStrict => {
                let rules = self.tables.select(&request.filter, priority);
                self.remove_all(rules, RemovalReason::Delete);
                Ok(())
            }
        }
    }

    fn check_instructions(&self, request: &FlowMod) -> Result<(), OfError> {
        let instructions = &request.instructions;
        if instructions.meter.is_some_and(|id| !self.tables.pipeline.meters.contains_key(&id.get()))
        {
            return Err(OfError::InvalidMeter);
        }
        self.check_groups(instructions.applied().iter().chain(instructions.written()))?;
        consistency::check(request)
    }

    pub fn check_groups<'a>(
        &self,
        mut actions: impl Iterator<Item = &'a OfAction>,
    ) -> Result<(), OfError> {
        let groups = &self.tables.pipeline.groups;
        let is_unknown =
            |action: &_| matches!(action, OfAction::Group(id) if !groups.contains_key(id));
        if actions.any(is_unknown) { Err(OfError::BadOutGroup) } else { Ok(()) }
    }

    pub fn add_rule(&mut self, request: FlowMod) -> Result<(), OfError> {
        let number = request.filter.table.unwrap_or(0);
        check_goto(&request, number)?;
        let pattern = self.tables.pattern(number, &request.filter.pattern);
        let table = self.tables.pipeline.table(number);
        if let Some(old) = table.and_then(|table| table.get(&pattern, request.priority)) {
            let counter = counter_after(old, &request);
            self.put(Rule { counter, ..Rule::new(old.serial, pattern, request, self.now) });
            return Ok(());
        }
        if self.tables.pipeline.rule_count >= MAX_RULES {
            return Err(OfError::TableFull);
        }
        let wanted = &request.filter.pattern;
        if request.flags.contains(FlowFlags::CHECK_OVERLAP)
            && !self.is_replay
            && let Some(table) = table
            && table
                .candidates(wanted, Relation::Overlapping)
                .any(|rule| rule.priority == request.priority && rule.pattern.overlaps(wanted))
        {
            return Err(OfError::Overlap);
        }
        *self.last_serial += 1;
        self.put(Rule::new(*self.last_serial, pattern, request, self.now));
        Ok(())
    }

    fn modify_rules(&mut self, rules: &[Arc<Rule>], request: &FlowMod) -> Result<(), OfError> {
        rules.iter().try_for_each(|rule| check_goto(request, rule.table))?;
        for rule in rules {
            self.put(Rule {
                instructions: request.instructions.clone(),
                cookie: request.new_cookie.unwrap_or(rule.cookie),
                counter: counter_after(rule, request),
                ..Rule::clone(rule)
            });
        }
        Ok(())
    }
}

fn check_goto(request: &FlowMod, table: u8) -> Result<(), OfError> {
    let goes_back = request.instructions.goto_table.is_some_and(|next| next <= table);
    if goes_back { Err(OfError::BadGotoTable) } else { Ok(()) }
}

fn counter_after(rule: &Rule, request: &FlowMod) -> Arc<Counter> {
    if !request.flags.contains(FlowFlags::RESET_COUNTS) {
        return Arc::clone(&rule.counter);
    }
    // The idle timeout runs on from the last frame.
    let counter = Counter::default();
    counter.credit(Traffic::default(), rule.counter.last_used());
    Arc::new(counter)
}

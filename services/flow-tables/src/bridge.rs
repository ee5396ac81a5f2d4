//! One bridge's tables, and the steps that keep their parts in agreement.

use std::sync::Arc;
use std::time::Duration;

use troupe_classifier::Classifier;
use troupe_config::OpenFlowSettings;
use troupe_views::Bridge;
use troupe_views::tables::{Pipeline, Table};
use troupe_vocabulary::openflow::{FlowFilter, Match};
use troupe_vocabulary::rule::{Pattern, Rule, RuleTable, Target};
use troupe_vocabulary::time::Time;

use crate::index::{self, Label, RuleIndex};
use crate::journal::Record;

/// A cookie that more rules than this share says little, and the match is searched instead.
const TELLING_COOKIE: usize = 256;

/// A clone is cheap.
#[derive(Clone, Debug)]
pub(crate) struct BridgeTables {
    pub bridge: Arc<Bridge>,
    pub pipeline: Arc<Pipeline>,
    pub index: RuleIndex,
    /// When the last controller went.
    pub controller_lost: Option<Time>,
    /// When the bridge began to connect to a controller that it has not reached yet.
    pub first_attempt: Option<Time>,
    /// The changes that are not in the journal yet.
    pub unsaved: Record,
    /// Something has changed that no entry of the journal can say.
    pub needs_snapshot: bool,
}

impl BridgeTables {
    pub fn new(bridge: Arc<Bridge>, pipeline: Arc<Pipeline>) -> Self {
        let mut index = RuleIndex::default();
        pipeline.dump(&FlowFilter::default()).flatten().for_each(|rule| index.add(&rule));
        let unsaved = Record::default();
        Self {
            bridge,
            pipeline,
            index,
            controller_lost: None,
            first_attempt: None,
            unsaved,
            needs_snapshot: false,
        }
    }

    /// How long a standalone bridge keeps to its rules without a word from a controller.
    pub fn fail_open_delay(&self) -> Duration {
        let probe = Some(self.bridge.settings.openflow.inactivity_probe).filter(|it| !it.is_zero());
        3 * probe.unwrap_or(OpenFlowSettings::default().inactivity_probe)
    }

    /// The rule that stands where the default rule would.
    pub fn catch_all(&self) -> Option<Arc<Rule>> {
        self.select(&FlowFilter { table: Some(0), ..FlowFilter::default() }, Some(0)).pop()
    }

    pub fn pipeline_mut(&mut self) -> &mut Pipeline {
        Arc::make_mut(&mut self.pipeline)
    }

    fn table_mut(&mut self, number: u8) -> &mut dyn RuleTable {
        let (tables, number) = (&mut self.pipeline_mut().tables, usize::from(number));
        if tables.len() <= number {
            tables.resize(number + 1, Arc::new(Table(Box::<Classifier>::default())));
        }
        Arc::make_mut(&mut tables[number]).0.as_mut()
    }

    pub fn pattern(&self, table: u8, wanted: &Match) -> Pattern {
        match self.pipeline.table(table) {
            Some(table) => table.pattern(wanted),
            None => Classifier::default().pattern(wanted),
        }
    }

    /// The rules that a request selects. A strict request gives its priority.
    pub fn select(&self, filter: &FlowFilter, priority: Option<u16>) -> Vec<Arc<Rule>> {
        let selected = |rule: &&Arc<Rule>| rule.is_selected_by(filter);
        if let Some(priority) = priority {
            let numbers = filter.table.map_or(0..=u8::MAX, |only| only..=only);
            let tables = numbers.map_while(|number| self.pipeline.table(number));
            let found =
                tables.filter_map(|table| table.get(&table.pattern(&filter.pattern), priority));
            return found.filter(selected).cloned().collect();
        }
        let with_cookie = || self.index.labelled(Label::Cookie(filter.cookie));
        if filter.cookie_mask == u64::MAX
            && filter.cookie != 0
            && (filter.pattern == Match::default() || with_cookie().nth(TELLING_COOKIE).is_none())
        {
            return with_cookie().filter(selected).cloned().collect();
        }
        self.pipeline.dump(filter).flatten().collect()
    }

    /// Returns whether it replaced a rule.
    pub fn put(&mut self, rule: &Arc<Rule>) -> bool {
        let replaced = self.table_mut(rule.table).insert(Arc::clone(rule));
        if let Some(replaced) = &replaced {
            self.forget(replaced);
        }
        self.index.add(rule);
        self.pipeline_mut().rule_count += 1;
        index::targets(rule).for_each(|target| self.count_use(target, 1));
        replaced.is_some()
    }

    pub fn take(&mut self, rule: &Rule) {
        if let Some(removed) = self.table_mut(rule.table).remove(&rule.pattern, rule.priority) {
            self.forget(&removed);
        }
    }

    fn forget(&mut self, rule: &Rule) {
        self.index.remove(rule);
        self.pipeline_mut().rule_count -= 1;
        index::targets(rule).for_each(|target| self.count_use(target, -1));
    }

    pub fn count_use(&mut self, target: Target, change: i32) {
        let pipeline = self.pipeline_mut();
        match pipeline.use_count(target).saturating_add_signed(change) {
            0 => pipeline.uses.remove(&target),
            count => pipeline.uses.insert(target, count),
        };
    }
}

//! A run of changes to one bridge. Each is checked in full before anything is touched.

use std::sync::Arc;

use troupe_config::FailMode;
use troupe_views::tables::{Pipeline, connects_to_controllers};
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::openflow::{
    FlowMod, Instructions, Mod, OfAction, OfError, PortMod, RemovalReason, port,
};
use troupe_vocabulary::rule::Rule;
use troupe_vocabulary::time::Time;

use crate::bridge::BridgeTables;
use crate::log::{Log, RuleChange};

pub(crate) struct Edit<'a> {
    pub bridge: BridgeId,
    pub tables: &'a mut BridgeTables,
    pub last_serial: &'a mut u64,
    pub log: &'a mut Log,
    pub now: Time,
    /// The changes were accepted once, perhaps in another order.
    pub is_replay: bool,
}

impl<'a> Edit<'a> {
    pub fn new(
        tables: &'a mut BridgeTables,
        last_serial: &'a mut u64,
        log: &'a mut Log,
        now: Time,
    ) -> Self {
        Self { bridge: tables.bridge.id, tables, last_serial, log, now, is_replay: false }
    }

    pub fn apply_and_record(&mut self, request: Mod, stored: &[u8]) -> Result<(), OfError> {
        self.apply(request)?;
        self.tables.unsaved.add_stored_mod(stored, self.now);
        self.await_first_controller();
        Ok(())
    }

    /// A standalone bridge obeys its rules, if it has any, while it first tries to reach a controller.
    pub fn await_first_controller(&mut self) {
        let Some(since) = self.tables.first_attempt else { return };
        let (until, tables) = (since + self.tables.fail_open_delay(), &mut *self.tables);
        if self.now < until
            && tables.pipeline.rule_count > 0
            && tables.pipeline.awaits_controller.is_none()
        {
            tables.controller_lost = Some(since);
            tables.unsaved.add_controller(false, since);
            self.change(Dependency::Bridge(self.bridge)).awaits_controller = Some(until);
        }
    }

    pub fn apply(&mut self, request: Mod) -> Result<(), OfError> {
        match request {
            Mod::Flow(request) => self.flow_mod(*request),
            Mod::Group(request) => self.group_mod(request),
            Mod::Meter(request) => self.meter_mod(request),
            Mod::Port(request) => self.port_mod(request),
            Mod::Switch(config) => {
                if config != self.tables.pipeline.config {
                    self.change(Dependency::Bridge(self.bridge)).config = config;
                }
                Ok(())
            }
        }
    }

    /// Gives access for a change that is not to a rule, and records what it invalidates.
    pub fn change(&mut self, what: Dependency) -> &mut Pipeline {
        self.log.others.push(what);
        self.tables.pipeline_mut()
    }

    pub fn put(&mut self, rule: Rule) {
        let rule = Arc::new(rule);
        if self.tables.pipeline.default_rule == Some(rule.serial) {
            self.tables.pipeline_mut().default_rule = Some(0);
        }
        let fate = if self.tables.put(&rule) { RuleChange::Replaced } else { RuleChange::Added };
        self.log.rules.push((self.bridge, rule, fate));
    }

    pub fn remove_all(&mut self, rules: Vec<Arc<Rule>>, reason: RemovalReason) {
        for rule in rules {
            self.tables.take(&rule);
            self.log.record_removal(self.bridge, rule, reason);
        }
    }

    fn port_mod(&mut self, request: PortMod) -> Result<(), OfError> {
        let &iface =
            self.tables.bridge.ofports.get(&request.port).ok_or(OfError::PortModBadPort)?;
        let before = self.tables.pipeline.port_config(iface);
        let config = before.difference(request.mask) | (request.config & request.mask);
        if config != before {
            self.log.others.extend([Dependency::Link(iface), Dependency::PortSet(self.bridge)]);
            let ports = &mut self.change(Dependency::Iface(iface)).ports;
            if config.is_empty() {
                ports.remove(&iface)
            } else {
                ports.insert(iface, config)
            };
        }
        Ok(())
    }

    /// Gives a bridge that nobody is to program a rule that makes it a learning switch, and takes
    /// the rule back when that ends. Users may delete or replace it, and it is then theirs.
    pub fn follow_fail_mode(&mut self) {
        let settings = &self.tables.bridge.settings.openflow;
        let is_wanted =
            settings.fail_mode == FailMode::Standalone && !connects_to_controllers(settings);
        if is_wanted != self.tables.pipeline.default_rule.is_some() {
            self.tables.unsaved.add_default_rule(is_wanted, self.now);
            self.set_default_rule(is_wanted);
        }
    }

    pub fn set_default_rule(&mut self, is_wanted: bool) {
        let present = self.tables.catch_all();
        let serial = if !is_wanted {
            let own = present.filter(|rule| Some(rule.serial) == self.tables.pipeline.default_rule);
            self.remove_all(Vec::from_iter(own), RemovalReason::Delete);
            None
        } else if present.is_none() {
            let instructions = Instructions::applying([OfAction::output(port::NORMAL)]);
            let request = FlowMod { instructions, ..FlowMod::default() };
            Some(self.add_rule(request).map_or(0, |()| *self.last_serial))
        } else {
            Some(0)
        };
        self.change(Dependency::Bridge(self.bridge)).default_rule = serial;
    }
}

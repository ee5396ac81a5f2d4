//! A run of changes to one bridge. Each is checked in full before anything is touched.

use std::sync::Arc;

use troupe_config::FailMode;
use troupe_messages::flow::Dependency;
use troupe_messages::openflow::model::{
    FlowFilter, FlowMod, Instructions, Mod, OfAction, OfError, PortMod, RemovalReason, port,
};
use troupe_messages::openflow::tables::{Pipeline, Rule, calls_controllers};
use troupe_messages::time::Time;
use troupe_messages::view::Bridge;

use crate::bridge::BridgeTables;
use crate::log::{Fate, Log};

pub(crate) struct Edit<'a> {
    pub bridge: &'a Bridge,
    pub tables: &'a mut BridgeTables,
    pub last_serial: &'a mut u64,
    pub log: &'a mut Log,
    pub now: Time,
}

impl Edit<'_> {
    pub fn apply(&mut self, request: Mod) -> Result<(), OfError> {
        match request {
            Mod::Flow(request) => self.flow_mod(*request),
            Mod::Group(request) => self.group_mod(request),
            Mod::Meter(request) => self.meter_mod(request),
            Mod::Port(request) => self.port_mod(request),
            Mod::Switch(config) => {
                if config != self.tables.pipeline.config {
                    self.change(Dependency::Bridge(self.bridge.id)).config = config;
                }
                Ok(())
            }
        }
    }

    /// For a change that is not to a rule.
    pub fn change(&mut self, what: Dependency) -> &mut Pipeline {
        self.log.others.push(what);
        self.tables.pipeline_mut()
    }

    pub fn put(&mut self, rule: Rule) {
        let rule = Arc::new(rule);
        if self.tables.pipeline.default_rule == Some(rule.serial) {
            self.tables.pipeline_mut().default_rule = Some(0);
        }
        let fate = if self.tables.put(&rule) { Fate::Replaced } else { Fate::Added };
        self.log.rules.push((self.bridge.id, rule, fate));
    }

    pub fn remove_all(&mut self, rules: Vec<Arc<Rule>>, reason: RemovalReason) {
        for rule in rules {
            self.tables.take(&rule);
            self.log.record_removal(self.bridge.id, rule, reason);
        }
    }

    fn port_mod(&mut self, request: PortMod) -> Result<(), OfError> {
        let &iface = self.bridge.ofports.get(&request.port).ok_or(OfError::PortModBadPort)?;
        let before = self.tables.pipeline.port_config(iface);
        let config = before.difference(request.mask) | (request.config & request.mask);
        if config != before {
            self.log.others.extend([Dependency::Link(iface), Dependency::PortSet(self.bridge.id)]);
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
        let settings = &self.bridge.settings.openflow;
        let is_wanted = settings.fail_mode == FailMode::Standalone && !calls_controllers(settings);
        let given = self.tables.pipeline.default_rule;
        if is_wanted == given.is_some() {
            return;
        }
        let filter = FlowFilter { table: Some(0), ..FlowFilter::default() };
        let mut present = self.tables.select(&filter, Some(0));
        let serial = if !is_wanted {
            present.retain(|rule| Some(rule.serial) == given);
            self.remove_all(present, RemovalReason::Delete);
            None
        } else if present.is_empty() {
            let instructions = Instructions::applying([OfAction::output(port::NORMAL)]);
            let request = FlowMod { filter, instructions, ..FlowMod::default() };
            Some(self.add_rule(request).map_or(0, |()| *self.last_serial))
        } else {
            Some(0)
        };
        self.change(Dependency::Bridge(self.bridge.id)).default_rule = serial;
    }
}

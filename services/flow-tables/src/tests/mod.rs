//! The tables' logic, on a stepped clock.

mod mods;
mod restarts;

use std::sync::Arc;
use std::time::Duration;

use troupe_config::{BridgeSettings, ControllerTarget, FailMode, PortType};
use troupe_ofwire::stored::batch;
use troupe_views::tables::Pipeline;
use troupe_views::{Bridge, Iface, IfaceState, Topology};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::openflow::FlowCommand::Delete;
use troupe_vocabulary::openflow::*;
use troupe_vocabulary::rule::Rule;
use troupe_vocabulary::time::Time;

use crate::log::Log;
use crate::state::FlowTables;

const BRIDGE: BridgeId = BridgeId(1);

struct Switch {
    topology: Topology,
    tables: FlowTables,
    now: Time,
}

impl Switch {
    fn new() -> Self {
        let tables = FlowTables::from_view(&Default::default(), &Topology::default());
        let mut switch = Self { topology: Topology::default(), tables, now: Time(0) };
        switch.configure(FailMode::Secure, None);
        switch
    }

    fn configure(&mut self, fail_mode: FailMode, controller: Option<ControllerTarget>) {
        let mut settings = BridgeSettings::default();
        settings.openflow.fail_mode = fail_mode;
        settings.openflow.controllers.extend(controller);
        let bridge = Bridge {
            id: BRIDGE,
            name: "br0".into(),
            settings: Arc::new(settings),
            mac: MacAddr::ZERO,
            datapath_id: 1,
            ports: Default::default(),
            ofports: [(1u32, IfaceId(1))].into_iter().collect(),
            ..Bridge::default()
        };
        self.topology.bridges.insert(BRIDGE, Arc::new(bridge));
        let iface = Iface {
            id: IfaceId(1),
            bridge: BRIDGE,
            port: PortId(1),
            name: "p1".into(),
            kind: PortType::Dummy,
            ofport: 1,
            state: IfaceState::Missing,
            is_disabled: false,
            counters: Arc::default(),
        };
        self.topology.ifaces.insert(iface.id, Arc::new(iface));
        self.tables.follow(&self.topology, self.now);
    }

    fn send(&mut self, request: Mod) -> Result<Log, OfError> {
        let (log, refusals) = self.tables.apply(BRIDGE, batch([request]), self.now).unwrap();
        assert!(refusals.is_empty() || log.is_empty(), "half a change: {log:?}");
        refusals.first().map_or(Ok(log), |refusal| Err(refusal.error))
    }

    fn flow(&mut self, request: FlowMod) -> Result<Log, OfError> {
        self.send(Mod::Flow(Box::new(request)))
    }

    fn pipeline(&self) -> Arc<Pipeline> {
        Arc::clone(&self.tables.view().bridges[&BRIDGE])
    }

    /// In the order in which they were added.
    fn rules(&self) -> Vec<Arc<Rule>> {
        let mut rules = Vec::from_iter(self.pipeline().dump(&FlowFilter::default()).flatten());
        rules.sort_by_key(|rule| rule.serial);
        assert_eq!(rules.len(), self.pipeline().rule_count);
        rules
    }

    fn priorities(&self) -> Vec<u16> {
        self.rules().iter().map(|rule| rule.priority).collect()
    }

    fn expire_at(&mut self, seconds: u64) -> Vec<(u16, RemovalReason)> {
        self.now = Time(0) + Duration::from_secs(seconds);
        removals(&self.tables.expire(self.now))
    }
}

fn removals(log: &Log) -> Vec<(u16, RemovalReason)> {
    log.notices.iter().map(|notice| (notice.rule.priority, notice.reason)).collect()
}

fn ip() -> Match {
    Match::default().with(OfField::EthType, 0x0800)
}

fn host(number: u128) -> Match {
    ip().with(OfField::Ipv4Dst, number)
}

fn rule(priority: u16, pattern: Match, actions: &[OfAction]) -> FlowMod {
    FlowMod {
        filter: FlowFilter { table: Some(0), pattern, ..FlowFilter::default() },
        priority,
        flags: FlowFlags::SEND_FLOW_REMOVED,
        instructions: Instructions::applying(actions),
        ..FlowMod::default()
    }
}

fn delete(filter: FlowFilter) -> FlowMod {
    FlowMod { command: Delete, filter, ..FlowMod::default() }
}

fn group(id: u32, actions: &[OfAction]) -> Group {
    Group {
        id,
        kind: GroupKind::All,
        buckets: vec![Bucket { actions: actions.into(), ..Bucket::default() }],
    }
}

fn meter(id: u32, bands: usize) -> Meter {
    let band = Band { kind: BandKind::Drop, rate: 1, burst: 0 };
    Meter { id, flags: MeterFlags::PACKETS, bands: vec![band; bands] }
}

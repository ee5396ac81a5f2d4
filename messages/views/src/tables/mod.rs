//! The rules, groups and meters of each bridge, as the flow tables publish them.
//!
//! Queries are answered from this view, with no message to its owner. Counters include cached
//! traffic once `Installers::collect` has ended.

mod group;
mod meter;
mod query;

use std::sync::Arc;

use imbl::OrdMap;
use troupe_config::{ControllerTarget, FailMode, OpenFlowSettings};

pub use group::GroupEntry;
pub use meter::MeterEntry;
pub use query::Dump;

use troupe_vocabulary::counter::Counter;
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{PortConfig, SwitchConfig};
use troupe_vocabulary::rule::{RuleTable, Target};
use troupe_vocabulary::time::Time;

/// This limit and the next two are for each bridge.
pub const MAX_RULES: usize = 4_000_000;
pub const MAX_GROUPS: usize = 1_000_000;
pub const MAX_METERS: usize = 200_000;
/// The most buckets in one group.
pub const MAX_BUCKETS: usize = 1024;
/// The most bands in one meter.
pub const MAX_BANDS: usize = 8;
/// How many groups one chain may have, by actions or by watches.
pub const MAX_GROUP_CHAIN: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Pipelines {
    pub bridges: OrdMap<BridgeId, Arc<Pipeline>>,
    /// The highest serial number that a rule has had.
    pub last_serial: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Pipeline {
    /// They are indexed by number, up to the last that has had a rule.
    pub tables: Vec<Arc<Table>>,
    /// One for each table, used or not.
    pub counters: Arc<TableCounters>,
    pub rule_count: usize,
    pub groups: OrdMap<u32, Arc<GroupEntry>>,
    pub meters: OrdMap<u32, Arc<MeterEntry>>,
    /// How many rules and groups name each group or meter, if any do.
    pub uses: OrdMap<Target, u32>,
    /// Only the interfaces that have a setting are here.
    pub ports: OrdMap<IfaceId, PortConfig>,
    pub config: SwitchConfig,
    pub presence: ControllerPresence,
    /// Until when the rules stay in force although their controller is not connected.
    pub awaits_controller: Option<Time>,
    /// While the bridge is standalone and has no controller to connect to: the serial number of the
    /// `NORMAL` rule that it was given, or zero once that rule is a user's.
    pub default_rule: Option<u64>,
}

/// Who is connected to a bridge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ControllerPresence {
    /// A controller that the bridge connected to. Those that connect to the bridge do not count.
    pub has_controller: bool,
    /// Somebody is to be sent frames that match no rule, as an OpenFlow 1.0 controller is.
    pub hears_misses: bool,
}

/// As the connection manager publishes it. The time is when the last controller to leave a bridge
/// was last heard.
pub type Presences = OrdMap<BridgeId, (ControllerPresence, Option<Time>)>;

#[derive(Debug)]
pub struct Table(pub Box<dyn RuleTable>);

impl Clone for Table {
    fn clone(&self) -> Self {
        Self(self.0.snapshot())
    }
}

#[derive(Debug)]
pub struct TableCounters(Box<[Lookups; 256]>);

#[derive(Debug, Default)]
pub struct Lookups {
    pub matched: Arc<Counter>,
    pub missed: Arc<Counter>,
}

impl Default for TableCounters {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| Lookups::default())))
    }
}

impl TableCounters {
    pub fn of(&self, table: u8) -> &Lookups {
        &self.0[usize::from(table)]
    }
}

impl Pipeline {
    pub fn table(&self, table: u8) -> Option<&dyn RuleTable> {
        self.tables.get(usize::from(table)).map(|table| table.0.as_ref())
    }

    pub fn port_config(&self, iface: IfaceId) -> PortConfig {
        self.ports.get(&iface).copied().unwrap_or_default()
    }

    /// Whether the bridge is a learning switch, whatever its rules, for want of a controller.
    pub fn is_bypassed(&self, settings: &OpenFlowSettings) -> bool {
        settings.fail_mode == FailMode::Standalone
            && !self.presence.has_controller
            && self.awaits_controller.is_none()
            && connects_to_controllers(settings)
    }
}

pub fn connects_to_controllers(settings: &OpenFlowSettings) -> bool {
    settings.controllers.iter().any(ControllerTarget::is_outgoing)
}

//! STP and RSTP. One set of keys serves both.

use std::time::Duration;

use troupe_vocabulary::MacAddr;

use crate::checks::{unicast, within};
use crate::error::{Result, ensure};
use crate::table::Table;

/// For one bridge. A BPDU has 12 bits for the port's number.
pub const MAX_SPANNING_TREE_PORTS: u16 = 4095;

pub(crate) const NEEDS_PROTOCOL: &str = "applies only on a bridge with stp_enable or rstp_enable";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpanningTreeSettings {
    /// `rstp_enable` rather than `stp_enable`.
    pub rapid: bool,
    pub priority: u16,
    /// Without one, the bridge's address is used.
    pub system_id: Option<MacAddr>,
    /// The three times are whole seconds.
    pub hello_time: Duration,
    pub max_age: Duration,
    pub forward_delay: Duration,
    pub transmit_hold_count: u8,
}

impl SpanningTreeSettings {
    pub fn new(rapid: bool) -> Self {
        Self {
            rapid,
            priority: 0x8000,
            system_id: None,
            hello_time: Duration::from_secs(2),
            max_age: Duration::from_secs(20),
            forward_delay: Duration::from_secs(15),
            transmit_hold_count: 6,
        }
    }

    pub(super) fn read(table: &mut Table<'_>) -> Result<Option<Self>> {
        let classic = table.get("stp_enable")?.unwrap_or(false);
        let rapid = table.get("rstp_enable")?.unwrap_or(false);
        ensure!(!(classic && rapid), "rstp_enable", "a bridge has either this or stp_enable");
        if !classic && !rapid {
            let keys = [
                "stp_priority",
                "stp_system_id",
                "stp_hello_time",
                "stp_max_age",
                "stp_forward_delay",
                "stp_transmit_hold_count",
            ];
            return table.refuse(&keys, NEEDS_PROTOCOL).map(|()| None);
        }
        let mut settings = Self::new(rapid);
        table.set("stp_priority", &mut settings.priority)?;
        table.set("stp_system_id", &mut settings.system_id)?;
        table.set("stp_hello_time", &mut settings.hello_time)?;
        table.set("stp_max_age", &mut settings.max_age)?;
        table.set("stp_forward_delay", &mut settings.forward_delay)?;
        table.set("stp_transmit_hold_count", &mut settings.transmit_hold_count)?;
        Ok(Some(settings))
    }

    pub(crate) fn check(&self) -> Result {
        let is_step = !self.rapid || self.priority.is_multiple_of(4096);
        ensure!(is_step, "stp_priority", "must be a multiple of 4096 with rstp_enable");
        unicast("stp_system_id", self.system_id)?;
        let seconds = |key: &str, time: Duration, least: u64, most: u64| {
            let fits = time.subsec_nanos() == 0 && (least..=most).contains(&time.as_secs());
            ensure!(fits, key, "must be whole seconds from {least}s to {most}s, not {time:?}");
            Ok(time.as_secs())
        };
        let least = 2 * (seconds("stp_hello_time", self.hello_time, 1, 10)? + 1);
        let most = 2 * (seconds("stp_forward_delay", self.forward_delay, 4, 30)? - 1);
        let age = seconds("stp_max_age", self.max_age, 6, 40)?;
        ensure!(age >= least, "stp_max_age", "must be at least {least}s with this stp_hello_time");
        ensure!(age <= most, "stp_max_age", "must be at most {most}s with this stp_forward_delay");
        within("stp_transmit_hold_count", self.transmit_hold_count, 1..=10)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpanningTreePort {
    /// By default, every port that can takes part, except internal ones.
    pub enable: Option<bool>,
    pub path_cost: Option<u32>,
    pub priority: u8,
    pub admin_edge: bool,
    pub auto_edge: bool,
    pub point_to_point: bool,
}

impl Default for SpanningTreePort {
    fn default() -> Self {
        Self {
            enable: None,
            path_cost: None,
            priority: 0x80,
            admin_edge: false,
            auto_edge: true,
            point_to_point: true,
        }
    }
}

impl SpanningTreePort {
    pub(super) fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut port = Self::default();
        table.set("stp_enable", &mut port.enable)?;
        table.set("stp_path_cost", &mut port.path_cost)?;
        table.set("stp_port_priority", &mut port.priority)?;
        table.set("stp_admin_edge", &mut port.admin_edge)?;
        table.set("stp_auto_edge", &mut port.auto_edge)?;
        table.set("stp_point_to_point", &mut port.point_to_point)?;
        Ok(port)
    }

    /// The first key that asks for something. Staying out of a tree asks for nothing.
    pub(crate) fn first_set_key(&self) -> Option<&'static str> {
        let usual = Self::default();
        let keys = [
            ("stp_enable", self.enable == Some(true)),
            ("stp_path_cost", self.path_cost.is_some()),
            ("stp_port_priority", self.priority != usual.priority),
            ("stp_admin_edge", self.admin_edge != usual.admin_edge),
            ("stp_auto_edge", self.auto_edge != usual.auto_edge),
            ("stp_point_to_point", self.point_to_point != usual.point_to_point),
        ];
        keys.into_iter().find_map(|(key, is_set)| is_set.then_some(key))
    }
}

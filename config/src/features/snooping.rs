//! IGMP and MLD snooping.

use std::time::Duration;

use crate::error::Result;
use crate::table::Table;

#[derive(Clone, Debug, PartialEq)]
pub struct SnoopingSettings {
    /// How long listeners and routers are remembered.
    pub aging_time: Duration,
    /// The most groups.
    pub table_size: usize,
    /// Whether traffic for a group without listeners goes only to routers and flood ports.
    pub disable_flood_unregistered: bool,
}

impl Default for SnoopingSettings {
    fn default() -> Self {
        Self {
            aging_time: Duration::from_secs(300),
            table_size: 2048,
            disable_flood_unregistered: false,
        }
    }
}

impl SnoopingSettings {
    pub(super) fn read(table: &mut Table<'_>) -> Result<Option<Self>> {
        const KEYS: [&str; 3] = [
            "mcast_snooping_aging_time",
            "mcast_snooping_table_size",
            "mcast_snooping_disable_flood_unregistered",
        ];
        if table.get("mcast_snooping_enable")? != Some(true) {
            return table
                .refuse(&KEYS, "applies only with mcast_snooping_enable = true")
                .map(|()| None);
        }
        let mut settings = Self::default();
        table.set(KEYS[0], &mut settings.aging_time)?;
        table.set(KEYS[1], &mut settings.table_size)?;
        table.set(KEYS[2], &mut settings.disable_flood_unregistered)?;
        Ok(Some(settings))
    }
}

/// These also describe what a bridge does without snooping, so they are valid there too.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SnoopingPort {
    /// Gets the traffic of every group.
    pub flood: bool,
    /// Gets every listener's reports.
    pub flood_reports: bool,
}

impl SnoopingPort {
    pub(super) fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut port = Self::default();
        table.set("mcast_snooping_flood", &mut port.flood)?;
        table.set("mcast_snooping_flood_reports", &mut port.flood_reports)?;
        Ok(port)
    }
}

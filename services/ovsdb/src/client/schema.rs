//! The tables that troupe follows, and their columns as this server has them.

use std::collections::BTreeMap;

use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    Root,
    Bridge,
    Port,
    Interface,
    Controller,
    Mirror,
    Ssl,
    SFlow,
    NetFlow,
    Ipfix,
    CollectorSet,
}

impl Table {
    pub const ALL: [Self; 11] = {
        use Table::*;
        [
            Root,
            Bridge,
            Port,
            Interface,
            Controller,
            Mirror,
            Ssl,
            SFlow,
            NetFlow,
            Ipfix,
            CollectorSet,
        ]
    };

    pub fn name(self) -> &'static str {
        match self {
            Self::Root => "Open_vSwitch",
            Self::Bridge => "Bridge",
            Self::Port => "Port",
            Self::Interface => "Interface",
            Self::Controller => "Controller",
            Self::Mirror => "Mirror",
            Self::Ssl => "SSL",
            Self::SFlow => "sFlow",
            Self::NetFlow => "NetFlow",
            Self::Ipfix => "IPFIX",
            Self::CollectorSet => "Flow_Sample_Collector_Set",
        }
    }
}

/// Besides the ephemeral ones: what a switch writes, and what is for other programs.
const NOT_SETTINGS: [&str; 15] = [
    "bond_active_slave",
    "cfm_flap_count",
    "cur_cfg",
    "datapath_types",
    "db_version",
    "dpdk_initialized",
    "dpdk_version",
    "error",
    "external_ids",
    "fake_bridge",
    "iface_types",
    "manager_options",
    "ovs_version",
    "system_type",
    "system_version",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    One,
    Optional,
    Many,
}

#[derive(Clone, Copy, Debug)]
struct Column {
    shape: Shape,
    is_followed: bool,
}

/// Every column that may be a setting is followed, so that one from a later schema is reported.
#[derive(Clone, Debug, Default)]
pub struct Schema(BTreeMap<Table, BTreeMap<String, Column>>);

impl Schema {
    pub fn parse(schema: &Value) -> Self {
        let column = |(name, column): (&String, &Value)| {
            let is_one = |bound: &str| column["type"].get(bound).is_none_or(|count| count == 1);
            let shape = match (is_one("min"), is_one("max")) {
                (true, true) => Shape::One,
                (false, true) => Shape::Optional,
                (_, false) => Shape::Many,
            };
            let is_followed = column["ephemeral"] != true && !NOT_SETTINGS.contains(&name.as_str());
            (name.clone(), Column { shape, is_followed })
        };
        let table = |table: Table| {
            let columns = schema["tables"][table.name()]["columns"].as_object()?;
            Some((table, columns.iter().map(column).collect()))
        };
        Self(Table::ALL.into_iter().filter_map(table).collect())
    }

    /// `None` if there is no such column.
    pub fn shape(&self, table: Table, column: &str) -> Option<Shape> {
        Some(self.0.get(&table)?.get(column)?.shape)
    }

    pub fn monitor_requests(&self) -> Value {
        let request = |(table, columns): (&Table, &BTreeMap<String, Column>)| {
            let followed = columns.iter().filter(|(_, column)| column.is_followed);
            (table.name(), json!([{"columns": Vec::from_iter(followed.map(|(name, _)| name))}]))
        };
        self.0.iter().map(request).collect()
    }
}

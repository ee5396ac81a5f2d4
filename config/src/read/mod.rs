//! From TOML to the model: keys, types and defaults. Ranges and conflicts are for `validate`.

mod bond;
mod bridge;
mod openflow;
mod port;
mod vlan;

use crate::error::Result;
use crate::table::Table;
use crate::{ActorCounts, BridgeConfig, Config, DaemonSettings, MetricsListen};

pub(crate) fn config(entries: &toml::Table) -> Result<Config> {
    Table::read(
        entries,
        |table| {
            Ok(Config {
                daemon: table.table("daemon", daemon)?.unwrap_or_default(),
                actors: table.table("actors", actors)?.unwrap_or_default(),
                metrics: table.table("metrics", metrics)?.unwrap_or_default(),
                ssl: table.table("ssl", openflow::ssl)?,
                bridges: table.tables("bridge", bridge::bridge)?,
            })
        },
        home_of,
    )
}

pub(crate) fn one_bridge(entries: &toml::Table) -> Result<BridgeConfig> {
    Table::read(entries, bridge::bridge, home_of)
}

/// The heading under which a stray key would be valid.
fn home_of(key: &str) -> Option<&'static str> {
    let homes = [
        ("[daemon]", Table::keys(daemon)),
        ("[actors]", Table::keys(actors)),
        ("[metrics]", Table::keys(metrics)),
        ("[ssl]", Table::keys(openflow::ssl)),
        ("[[bridge]]", Table::keys(bridge::bridge)),
        ("[[bridge.port]]", Table::keys(port::port)),
        ("[[bridge.bond]]", Table::keys(bond::bond)),
        ("[[bridge.mirror]]", Table::keys(crate::MirrorConfig::read)),
    ];
    homes.into_iter().find(|(_, keys)| keys.contains(&key)).map(|(heading, _)| heading)
}

fn daemon(table: &mut Table<'_>) -> Result<DaemonSettings> {
    let mut daemon = DaemonSettings::default();
    table.set("run_dir", &mut daemon.run_dir)?;
    table.set("datapath", &mut daemon.datapath)?;
    table.set("flow_limit", &mut daemon.flow_limit)?;
    table.set("max_idle", &mut daemon.max_idle)?;
    table.set("bloom_admission", &mut daemon.bloom_admission)?;
    table.set("busy_poll", &mut daemon.busy_poll)?;
    Ok(daemon)
}

fn actors(table: &mut Table<'_>) -> Result<ActorCounts> {
    let mut actors = ActorCounts::default();
    table.set("upcall_handlers", &mut actors.upcall_handlers)?;
    table.set("kflow_installers", &mut actors.kflow_installers)?;
    table.set("openflow_threads", &mut actors.openflow_threads)?;
    Ok(actors)
}

fn metrics(table: &mut Table<'_>) -> Result<MetricsListen> {
    Ok(table.get("listen")?.unwrap_or_default())
}

/// Each key of the tables that occur once, with its table.
pub(crate) fn single_keys() -> impl Iterator<Item = (&'static str, &'static str)> {
    let tables = [
        ("daemon", Table::keys(daemon)),
        ("actors", Table::keys(actors)),
        ("metrics", Table::keys(metrics)),
        ("ssl", Table::keys(openflow::ssl)),
    ];
    tables.into_iter().flat_map(|(table, keys)| keys.into_iter().map(move |key| (table, key)))
}

//! One change to a desired state.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table};
use troupe_config::{BridgeConfig, Config};
use troupe_views::Topology;

use super::settings;
use crate::Daemon;
use crate::commands::Query;
use crate::commands::show::Interface;
use crate::daemon::{find, find_bridge};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Change {
    AddBridge { name: String, settings: Vec<String> },
    AddPort { bridge: String, name: String, settings: Vec<String> },
    AddBond { bridge: String, name: String, members: Vec<String>, settings: Vec<String> },
    Remove { kind: Kind, name: String, if_exists: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Bridge,
    /// To a removal, a bond is a port too.
    Port,
    Bond,
}

impl Kind {
    /// Its key in the configuration file.
    pub fn key(self) -> &'static str {
        match self {
            Self::Bridge => "bridge",
            Self::Port => "port",
            Self::Bond => "bond",
        }
    }
}

/// A change in the terms of the file.
pub enum Step<'a> {
    Add { kind: Kind, bridge: &'a str, name: &'a str, table: Table },
    Remove { kind: Kind, name: &'a str },
}

impl Change {
    pub(super) fn step(&self) -> Result<Step<'_>> {
        let (kind, bridge, name, members, settings) = match self {
            Self::AddBridge { name, settings } => (Kind::Bridge, name, name, &[][..], settings),
            Self::AddPort { bridge, name, settings } => {
                (Kind::Port, bridge, name, &[][..], settings)
            }
            Self::AddBond { bridge, name, members, settings } => {
                (Kind::Bond, bridge, name, &members[..], settings)
            }
            &Self::Remove { kind, ref name, .. } => return Ok(Step::Remove { kind, name }),
        };
        Ok(Step::Add { kind, bridge, name, table: settings::table(name, members, settings)? })
    }

    /// The result is not validated.
    pub fn apply(&self, config: &mut Config) -> Result<()> {
        match self.step()? {
            Step::Add { kind, bridge, table, .. } => add(config, kind, bridge, table),
            Step::Remove { kind, name } => remove(config, kind, name),
        }
    }
}

fn add(config: &mut Config, kind: Kind, bridge: &str, table: Table) -> Result<()> {
    let read = |table| BridgeConfig::from_toml(&DocumentMut::from(table).to_string());
    if kind == Kind::Bridge {
        config.bridges.push(read(table)?);
        return Ok(());
    }
    let mut holder = settings::table(bridge, &[], &[])?;
    holder.insert(kind.key(), Item::ArrayOfTables(ArrayOfTables::from_iter([table])));
    let BridgeConfig { ports, bonds, .. } = read(holder)?;
    let index = index_of_bridge(config, bridge)?;
    config.bridges[index].ports.extend(ports);
    config.bridges[index].bonds.extend(bonds);
    Ok(())
}

fn index_of_bridge(config: &Config, name: &str) -> Result<usize> {
    find("bridge", name, config.bridges.iter().map(|bridge| &*bridge.name).zip(0..))
}

pub fn remove(config: &mut Config, kind: Kind, name: &str) -> Result<()> {
    if kind == Kind::Bridge {
        config.bridges.remove(index_of_bridge(config, name)?);
        return Ok(());
    }
    let mut candidates = Vec::new();
    for (index, bridge) in config.bridges.iter().enumerate() {
        let ports = bridge.ports.iter().filter(|_| kind == Kind::Port).map(|port| &port.name);
        let names = ports.chain(bridge.bonds.iter().map(|bond| &bond.name));
        candidates.extend(names.map(|name| (&**name, index)));
    }
    let index = find(kind.key(), name, candidates);
    let index = index.or_else(|error| explain_other_use(config, name).and(Err(error)))?;
    let bridge = &mut config.bridges[index];
    bridge.ports.retain(|port| port.name != name);
    bridge.bonds.retain(|bond| bond.name != name);
    bridge.settings.static_macs.retain(|entry| entry.port != name);
    bridge.settings.features.mirrors.retain_mut(|mirror| mirror.forget_port(name));
    Ok(())
}

fn explain_other_use(config: &Config, name: &str) -> Result<()> {
    for bridge in &config.bridges {
        ensure!(bridge.name != name, "{name:?} is a bridge's own port; `del-bridge` removes both");
        for bond in &bridge.bonds {
            ensure!(
                !bond.members.iter().any(|member| member == name),
                "{name:?} is a member of bond {:?}; change the bond's members in the file and \
                 reload, or remove the bond",
                bond.name
            );
        }
    }
    Ok(())
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChangeRequest {
    pub change: Change,
    /// The CLI is about to make the same change in the file.
    pub is_saved: bool,
    /// The bridge that the port or bond to be removed must be on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_bridge: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Changed {
    /// Those of a port or bond that was added.
    #[serde(default)]
    pub interfaces: Vec<Interface>,
}

impl Query for ChangeRequest {
    const NAME: &str = "change";
    type Report = Changed;

    async fn answer(self, daemon: &Daemon) -> Result<Changed> {
        if let Change::Remove { kind, name, if_exists } = &self.change {
            let topology = daemon.views.topology.load();
            if let Some(bridge) = &self.on_bridge {
                ensure_on_bridge(&topology, name, bridge)?;
            }
            let exists = match kind {
                Kind::Bridge => topology.bridge_named(name).is_some(),
                Kind::Port | Kind::Bond => topology.port_named(name).is_some(),
            };
            // A removal of nothing must not be remembered, and strike a later entry of that name.
            if *if_exists && !exists {
                return Ok(Changed::default());
            }
        }
        daemon.process.change(self.change.clone(), self.is_saved).await?;
        let Step::Add { name, .. } = self.change.step()? else { return Ok(Changed::default()) };
        let views = daemon.views.snapshot();
        let members = views.topology.port_named(name).into_iter().flat_map(|port| &port.members);
        let ifaces = members.filter_map(|id| views.topology.ifaces.get(id));
        Ok(Changed { interfaces: ifaces.map(|iface| Interface::new(iface, &views)).collect() })
    }
}

fn ensure_on_bridge(topology: &Topology, port: &str, bridge: &str) -> Result<()> {
    let expected = find_bridge(topology, bridge)?.id;
    let holder = topology.port_named(port).and_then(|port| topology.bridges.get(&port.bridge));
    if let Some(other) = holder.filter(|holder| holder.id != expected) {
        bail!("{port:?} is on bridge {:?}; name that bridge, or none", other.name);
    }
    Ok(())
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConfigFile {}

#[derive(Debug, Serialize, Deserialize)]
pub struct ConfigPath {
    pub path: Option<PathBuf>,
}

impl Query for ConfigFile {
    const NAME: &str = "config-file";
    type Report = ConfigPath;

    async fn answer(self, daemon: &Daemon) -> Result<ConfigPath> {
        Ok(ConfigPath { path: daemon.process.config_file() })
    }
}

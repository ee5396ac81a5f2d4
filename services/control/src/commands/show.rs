//! `troupe show`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_config::VlanMode;
use troupe_views::{ControllerStatus, Snapshot};
use troupe_vocabulary::ids::OFPORT_LOCAL;
use troupe_vocabulary::time::Time;

use super::Query;
use super::controller::Controller;
pub use super::interface::Interface;
use super::trunks::Trunks;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{printable, row, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Show {
    /// Only this bridge
    pub bridge: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    pub datapath: Datapath,
    pub bridges: Vec<Bridge>,
    /// The datapath ports that tunnels share. They are on no bridge.
    pub tunnel_endpoints: Vec<Interface>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Datapath {
    #[serde(rename = "type")]
    pub kind: String,
    pub name: String,
    pub hits: u64,
    pub misses: u64,
    pub lost: u64,
    pub flows: u64,
    pub masks: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Bridge {
    pub name: String,
    pub datapath_id: String,
    pub mac: String,
    pub fail_mode: String,
    pub controllers: Vec<Controller>,
    pub ports: Vec<Port>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    pub vlan_mode: String,
    pub tag: Option<u16>,
    /// Empty means every VLAN.
    pub trunks: Trunks,
    pub interfaces: Vec<Interface>,
}

impl Query for Show {
    const NAME: &str = "show";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect_with_losses().await;
        let stats = daemon.datapath.stats()?;
        let views = daemon.views.snapshot();
        let topology = &views.topology;
        let controllers = daemon.controllers.load();
        let bridges = select_bridges(topology, self.bridge.as_deref())?.into_iter();
        let endpoints = topology.endpoints.values().filter_map(|id| topology.ifaces.get(id));
        Ok(Report {
            tunnel_endpoints: endpoints.map(|iface| Interface::new(iface, &views)).collect(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            datapath: Datapath {
                kind: daemon.datapath.kind().name().to_owned(),
                name: daemon.datapath.name().to_owned(),
                hits: stats.hits,
                misses: stats.misses,
                lost: stats.lost,
                flows: stats.flows,
                masks: stats.masks,
            },
            bridges: bridges.map(|bridge| Bridge::new(bridge, &views, &controllers)).collect(),
        })
    }
}

impl Bridge {
    fn new(
        bridge: &troupe_views::Bridge,
        views: &Snapshot,
        controllers: &[ControllerStatus],
    ) -> Self {
        let controllers = controllers.iter().filter(|status| status.bridge == bridge.id);
        let mut ports: Vec<_> =
            views.topology.ports_of(bridge).map(|it| Port::new(it, views)).collect();
        ports.sort_by_key(|port| port.interfaces.first().map(|interface| interface.ofport));
        Self {
            name: bridge.name.clone(),
            datapath_id: format!("{:016x}", bridge.datapath_id),
            mac: bridge.mac.to_string(),
            fail_mode: bridge.settings.openflow.fail_mode.to_string(),
            controllers: controllers.map(|status| Controller::new(status, Time::now())).collect(),
            ports,
        }
    }

    pub fn interfaces(&self) -> impl Iterator<Item = (&Port, &Interface)> {
        self.ports.iter().flat_map(|port| port.interfaces.iter().map(move |it| (port, it)))
    }
}

impl Port {
    fn new(port: &troupe_views::Port, views: &Snapshot) -> Self {
        let members = port.members.iter().filter_map(|id| views.topology.ifaces.get(id));
        Self {
            name: port.name.clone(),
            vlan_mode: port.vlan.mode.name().to_owned(),
            tag: (port.vlan.mode != VlanMode::Trunk).then_some(port.vlan.tag),
            trunks: Trunks::of(&port.vlan.trunks),
            interfaces: members.map(|iface| Interface::new(iface, views)).collect(),
        }
    }

    /// Such as `access 10`, `trunk 10-19,30` or `native-tagged 1 +10,20`.
    fn vlans(&self) -> String {
        let (mode, trunks) = (&self.vlan_mode, self.trunks.to_string());
        match self.tag {
            Some(tag) if trunks.is_empty() => format!("{mode} {tag}"),
            Some(tag) => format!("{mode} {tag} +{trunks}"),
            None => format!("{mode} {trunks}").trim_end().to_owned(),
        }
    }
}

pub fn ofport_name(ofport: u32) -> String {
    if ofport == OFPORT_LOCAL { "LOCAL".to_owned() } else { ofport.to_string() }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Datapath { kind, hits, misses, lost, flows, masks, .. } = &self.datapath;
        write!(out, "troupe {}, {kind} datapath: {flows} flows, {masks} masks, ", self.version)?;
        writeln!(out, "{hits} hits, {misses} misses, {lost} lost")?;
        for Interface { name, state, upcalls, drops, error, .. } in &self.tunnel_endpoints {
            write!(out, "tunnel endpoint {name}: {state}, {upcalls} upcalls, {drops} drops")?;
            writeln!(
                out,
                "{}",
                error.as_ref().map_or(String::new(), |it| format!("; {}", printable(it)))
            )?;
        }
        self.bridges.iter().try_for_each(|bridge| write!(out, "\n{bridge}"))
    }
}

impl fmt::Display for Bridge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, datapath_id, fail_mode, .. } = self;
        writeln!(out, "bridge {}, datapath id {datapath_id}, {fail_mode}", printable(name))?;
        for controller in &self.controllers {
            writeln!(out, "{}", printable(&controller.to_string()))?;
        }
        let rows = self.interfaces().map(|(port, it)| {
            let name = match port.name == it.name {
                true => it.name.clone(),
                false => format!("{}/{}", port.name, it.name),
            };
            let ofport = ofport_name(it.ofport);
            row![
                name,
                ofport,
                it.kind,
                it.state,
                port.vlans(),
                it.rx_packets,
                it.tx_packets,
                it.drops,
                it.options_text()
            ]
        });
        let headings =
            ["PORT", ">OFPORT", "TYPE", "STATE", "VLANS", ">RX", ">TX", ">DROPS", "OPTIONS"];
        write_table(out, headings, rows)?;
        for (_, interface) in self.interfaces() {
            if let Some(error) = &interface.error {
                writeln!(out, "{}", printable(&format!("{}: {error}", interface.name)))?;
            }
            if !interface.openflow_config.is_empty() {
                let flags = interface.openflow_config.join(", ");
                writeln!(out, "{}: set by OpenFlow: {flags}", printable(&interface.name))?;
            }
        }
        Ok(())
    }
}

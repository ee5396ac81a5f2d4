//! `troupe show`.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_config::VlanMode;
use troupe_messages::drops::DropReason;
use troupe_messages::ids::OFPORT_LOCAL;
use troupe_messages::openflow::model::ControllerStatus;
use troupe_messages::time::Time;
use troupe_messages::view::{self, IfaceState, Topology};

use super::Query;
use super::controller::Controller;
use crate::Daemon;
use crate::daemon::select_bridges;
use crate::table::{joined, printable, row, write_table};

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
    pub trunks: Vec<u16>,
    pub interfaces: Vec<Interface>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Interface {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub ofport: u32,
    pub datapath_port: u32,
    /// `up`, `down`, `no-carrier`, `missing` or `failed`.
    pub state: String,
    pub error: Option<String>,
    pub ifindex: Option<u32>,
    pub mac: Option<String>,
    pub mtu: Option<u32>,
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    pub upcalls: u64,
    pub drops: u64,
}

impl Query for Show {
    const NAME: &str = "show";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        daemon.collect().await;
        let stats = daemon.datapath.stats()?;
        let topology = daemon.views.topology.load();
        let controllers = daemon.controllers.load();
        let bridges = select_bridges(&topology, self.bridge.as_deref())?.into_iter();
        Ok(Report {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            datapath: Datapath {
                kind: daemon.datapath.kind().to_owned(),
                name: daemon.datapath.name().to_owned(),
                hits: stats.hits,
                misses: stats.misses,
                lost: stats.lost,
                flows: stats.flows,
                masks: stats.masks,
            },
            bridges: bridges.map(|bridge| Bridge::new(bridge, &topology, &controllers)).collect(),
        })
    }
}

impl Bridge {
    fn new(bridge: &view::Bridge, topology: &Topology, controllers: &[ControllerStatus]) -> Self {
        let controllers = controllers.iter().filter(|status| status.bridge == bridge.id);
        let mut ports: Vec<_> =
            topology.ports_of(bridge).map(|it| Port::new(it, topology)).collect();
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
    fn new(port: &view::Port, topology: &Topology) -> Self {
        let members = port.members.iter().filter_map(|id| topology.ifaces.get(id));
        Self {
            name: port.name.clone(),
            vlan_mode: port.vlan.mode.name().to_owned(),
            tag: (port.vlan.mode != VlanMode::Trunk).then_some(port.vlan.tag),
            trunks: port.vlan.trunks.iter().copied().collect(),
            interfaces: members.map(|iface| Interface::new(iface)).collect(),
        }
    }

    /// Such as `access 10`, `trunk 10-19,30` or `native-tagged 1 +10,20`.
    fn vlans(&self) -> String {
        let runs = self.trunks.chunk_by(|a, b| b.checked_sub(*a) == Some(1)).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => joined(run, ""),
        });
        let (mode, trunks) = (&self.vlan_mode, joined(runs, ","));
        match self.tag {
            Some(tag) if trunks.is_empty() => format!("{mode} {tag}"),
            Some(tag) => format!("{mode} {tag} +{trunks}"),
            None => format!("{mode} {trunks}").trim_end().to_owned(),
        }
    }
}

impl Interface {
    fn new(iface: &view::Iface) -> Self {
        let (state, error) = match &iface.state {
            IfaceState::Attached(link) if link.is_up() => ("up", None),
            IfaceState::Attached(link) if link.admin_up => ("no-carrier", None),
            IfaceState::Attached(_) => ("down", None),
            IfaceState::Missing => (
                "missing",
                Some("no device has this name; it is attached when one does".to_owned()),
            ),
            IfaceState::Failed(cause) => ("failed", Some(cause.clone())),
        };
        let (counters, link) = (&iface.counters, iface.link());
        let (rx, tx) = (counters.rx.traffic(), counters.tx.traffic());
        let dropped = |&reason| counters.drops.of(reason).counter.traffic().packets;
        Self {
            name: iface.name.clone(),
            kind: iface.kind.name().to_owned(),
            ofport: iface.ofport,
            datapath_port: iface.id.0,
            state: state.to_owned(),
            error,
            ifindex: link.map(|link| link.ifindex).filter(|&ifindex| ifindex != 0),
            mac: link.map(|link| link.mac.to_string()),
            mtu: link.map(|link| link.mtu),
            rx_packets: rx.packets,
            rx_bytes: rx.bytes,
            tx_packets: tx.packets,
            tx_bytes: tx.bytes,
            upcalls: counters.upcalls.traffic().packets,
            drops: DropReason::ALL.iter().map(dropped).sum(),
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
                it.drops
            ]
        });
        let headings = ["PORT", ">OFPORT", "TYPE", "STATE", "VLANS", ">RX", ">TX", ">DROPS"];
        write_table(out, headings, rows)?;
        for (_, interface) in self.interfaces() {
            if let Some(error) = &interface.error {
                writeln!(out, "{}", printable(&format!("{}: {error}", interface.name)))?;
            }
        }
        Ok(())
    }
}

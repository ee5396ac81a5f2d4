//! One interface, as `troupe show` reports it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use troupe_config::{PortType, TunnelSettings};
use troupe_views::{Iface, IfaceState, Snapshot};
use troupe_vocabulary::drops::DropReason;

use crate::table::joined;

#[derive(Debug, Serialize, Deserialize)]
pub struct Interface {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub ofport: u32,
    /// A tunnel has its endpoint's, and a patch port none.
    pub datapath_port: Option<u32>,
    pub options: BTreeMap<String, String>,
    /// `up`, `down`, `no-carrier`, `missing` or `failed`.
    pub state: String,
    pub error: Option<String>,
    /// What a controller has turned off, such as `PORT_DOWN` or `NO_FLOOD`.
    pub openflow_config: Vec<String>,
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

impl Interface {
    /// Such as `key=42, remote_ip=192.0.2.2`.
    pub fn options_text(&self) -> String {
        joined(self.options.iter().map(|(key, value)| format!("{key}={value}")), ", ")
    }

    pub fn new(iface: &Iface, views: &Snapshot) -> Self {
        let topology = &views.topology;
        let config = views.pipelines.bridges.get(&iface.bridge).map(|it| it.port_config(iface.id));
        let datapath_port = match &iface.kind {
            PortType::Patch { .. } => None,
            PortType::Tunnel(tunnel) => topology.endpoints.get(&tunnel.endpoint).copied(),
            _ => Some(iface.id),
        };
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
            datapath_port: datapath_port.map(|id| id.0),
            options: options(&iface.kind)
                .into_iter()
                .map(|(key, value)| (key.to_owned(), value))
                .collect(),
            state: state.to_owned(),
            error,
            openflow_config: config
                .unwrap_or_default()
                .iter_names()
                .map(|(name, _)| name.to_owned())
                .collect(),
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

/// A tunnel's are those that differ from the defaults.
fn options(kind: &PortType) -> Vec<(&'static str, String)> {
    let tunnel = match kind {
        PortType::Patch { peer } => return vec![("peer", peer.clone())],
        PortType::Tunnel(tunnel) => tunnel,
        _ => return Vec::new(),
    };
    let keys = |it: &TunnelSettings| {
        [
            ("local_ip", joined(it.local_ip, "")),
            ("key", it.key.to_string()),
            ("dst_port", it.endpoint.udp_port.to_string()),
            ("ttl", it.ttl.to_string()),
            ("tos", it.tos.to_string()),
            ("df_default", it.df_default.to_string()),
            ("csum", it.csum.to_string()),
        ]
    };
    let defaults = keys(&TunnelSettings::new(tunnel.endpoint.encapsulation, tunnel.remote_ip));
    let chosen = keys(tunnel).into_iter().filter(|option| !defaults.contains(option));
    chosen.chain([("remote_ip", tunnel.remote_ip.to_string())]).collect()
}

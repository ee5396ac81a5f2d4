//! A bridge: its own settings, its ports and its bonds.

use std::collections::HashMap;
use std::time::Duration;

use troupe_vocabulary::MacAddr;

use crate::{
    BondConfig, BondMode, BondSettings, BridgeFeatures, LacpMode, OpenFlowSettings, PortConfig,
    PortType, SpanningTreePort, VlanConfig, VlanSet,
};

#[derive(Clone, Debug, PartialEq)]
pub struct BridgeConfig {
    pub name: String,
    pub settings: BridgeSettings,
    /// A port named like the bridge configures the bridge's own internal port.
    pub ports: Vec<PortConfig>,
    pub bonds: Vec<BondConfig>,
}

impl BridgeConfig {
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            settings: BridgeSettings::default(),
            ports: Vec::new(),
            bonds: Vec::new(),
        }
    }

    pub(crate) fn vlans_by_port(&self) -> HashMap<&str, &VlanConfig> {
        let ports = self.ports.iter().map(|port| (port.name.as_str(), &port.vlan));
        ports.chain(self.bonds.iter().map(|bond| (bond.name.as_str(), &bond.vlan))).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct BridgeSettings {
    pub datapath_id: Option<u64>,
    /// The address of the bridge's own port.
    pub hwaddr: Option<MacAddr>,
    /// Whether that port takes the lowest factory address among the bridge's devices.
    pub inherit_hwaddr: bool,
    /// Whether a device's MTU and address are put back when something else changes them.
    pub enforce_devices: bool,
    pub mac_aging: Duration,
    pub mac_table_size: usize,
    /// VLANs on which nothing is learned, so that every frame is flooded.
    pub flood_vlans: VlanSet,
    /// Whether frames for reserved multicast addresses are forwarded.
    pub forward_bpdu: bool,
    pub static_macs: Vec<StaticMac>,
    pub openflow: OpenFlowSettings,
    pub features: BridgeFeatures,
}

impl Default for BridgeSettings {
    fn default() -> Self {
        Self {
            datapath_id: None,
            hwaddr: None,
            inherit_hwaddr: false,
            enforce_devices: false,
            mac_aging: Duration::from_secs(60),
            mac_table_size: 8192,
            flood_vlans: VlanSet::default(),
            forward_bpdu: false,
            static_macs: Vec::new(),
            openflow: OpenFlowSettings::default(),
            features: BridgeFeatures::default(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StaticMac {
    pub mac: MacAddr,
    pub vlan: u16,
    /// The name of a port or bond of the same bridge.
    pub port: String,
}

impl SpanningTreePort {
    /// Whether a port of this kind takes part in its bridge's tree, unless it is a mirror's output.
    pub fn takes_part(&self, kind: &PortType, bond: Option<&BondSettings>) -> bool {
        obstacle_to_tree(kind, bond).is_none()
            && self.enable.unwrap_or(!kind.is_created_by_troupe())
    }
}

/// The protocols need every neighbour on a port to hear the same BPDUs.
pub(crate) fn obstacle_to_tree(
    kind: &PortType,
    bond: Option<&BondSettings>,
) -> Option<&'static str> {
    if matches!(kind, PortType::Tunnel(tunnel) if tunnel.remote_ip.fixed().is_none()) {
        return Some("a tunnel without a fixed remote_ip");
    }
    let spreads =
        |bond: &BondSettings| bond.mode == BondMode::BalanceSlb && bond.lacp == LacpMode::Off;
    bond.is_some_and(spreads).then_some("a balance-slb bond without LACP")
}

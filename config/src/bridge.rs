//! A bridge: its own settings, its ports and its bonds.

use std::collections::HashMap;
use std::time::Duration;

use crate::{
    BondConfig, BridgeFeatures, MacAddr, OpenFlowSettings, PortConfig, VlanConfig, VlanSet,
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

//! A port with one interface.

use crate::keyword::keywords;
use crate::{MacAddr, VlanConfig};

#[derive(Clone, Debug, PartialEq)]
pub struct PortConfig {
    pub name: String,
    pub kind: PortType,
    pub ofport: Option<u16>,
    pub vlan: VlanConfig,
    /// Only for devices that troupe creates.
    pub mac: Option<MacAddr>,
    pub mtu_request: Option<u32>,
}

impl PortConfig {
    pub fn new(name: impl Into<String>, kind: PortType) -> Self {
        Self {
            name: name.into(),
            kind,
            ofport: None,
            vlan: VlanConfig::default(),
            mac: None,
            mtu_request: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortType {
    /// A network device that somebody else created.
    System,
    /// A device that troupe creates, through which the host's stack joins the bridge.
    Internal,
    /// Behaves as `Internal`; Open vSwitch has both names.
    Tap,
    /// No device: output is counted and discarded.
    Dummy,
}

keywords!(PortType, "port type":
    System = "system", Internal = "internal", Tap = "tap", Dummy = "dummy";
    unsupported "patch", "vxlan", "geneve", "gre", "ip6gre", "erspan", "dpdk", "afxdp");

impl PortType {
    pub fn has_device(&self) -> bool {
        !matches!(self, Self::Dummy)
    }

    pub fn is_created_by_troupe(&self) -> bool {
        matches!(self, Self::Internal | Self::Tap)
    }
}

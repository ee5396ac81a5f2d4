//! A port with one interface.

use troupe_vocabulary::MacAddr;

use crate::{PortFeatures, TunnelEndpoint, TunnelSettings, VlanConfig};

#[derive(Clone, Debug, PartialEq)]
pub struct PortConfig {
    pub name: String,
    pub kind: PortType,
    pub ofport: Option<u16>,
    pub vlan: VlanConfig,
    /// Only a device that troupe creates can be given one.
    pub mac: Option<MacAddr>,
    pub mtu_request: Option<u32>,
    pub features: PortFeatures,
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
            features: PortFeatures::default(),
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
    /// What is sent here enters by the patch port `peer`, if that names this one in turn.
    Patch {
        peer: String,
    },
    Tunnel(TunnelSettings),
    /// Never configured: the reconciler adds one for the tunnels that need it.
    TunnelEndpoint(TunnelEndpoint),
}

impl PortType {
    pub fn name(&self) -> &'static str {
        match self {
            Self::System => "system",
            Self::Internal => "internal",
            Self::Tap => "tap",
            Self::Dummy => "dummy",
            Self::Patch { .. } => "patch",
            Self::Tunnel(TunnelSettings { endpoint, .. }) | Self::TunnelEndpoint(endpoint) => {
                endpoint.encapsulation.name()
            }
        }
    }

    /// Whether it is a port of the datapath.
    pub fn has_device(&self) -> bool {
        !matches!(self, Self::Dummy | Self::Patch { .. } | Self::Tunnel(_))
    }

    pub fn is_created_by_troupe(&self) -> bool {
        matches!(self, Self::Internal | Self::Tap | Self::TunnelEndpoint(_))
    }
}

impl std::fmt::Display for PortType {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(self.name())
    }
}

//! The bridges, ports and interfaces that exist, as the reconciler publishes them.

use std::net::IpAddr;
use std::sync::Arc;

use imbl::OrdMap;
use troupe_config::{
    BondSettings, BridgeSettings, DaemonSettings, MirrorConfig, PortFeatures, PortType,
    SslSettings, TunnelEndpoint, VlanConfig,
};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::counter::Counter;
use troupe_vocabulary::drops::{DropReason, Drops};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::link::{Losses, Speed};

#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub daemon: Arc<DaemonSettings>,
    pub ssl: Option<Arc<SslSettings>>,
    pub bridges: OrdMap<BridgeId, Arc<Bridge>>,
    pub ports: OrdMap<PortId, Arc<Port>>,
    /// Tunnel endpoints are among these, and are on no bridge.
    pub ifaces: OrdMap<IfaceId, Arc<Iface>>,
    pub endpoints: OrdMap<TunnelEndpoint, IfaceId>,
    pub tunnels: OrdMap<TunnelMatch, IfaceId>,
    /// Patch ports that name each other, both ways.
    pub patch_peers: OrdMap<IfaceId, IfaceId>,
    /// Counts the changes of any interface's MTU, which a datapath may have built into its flows.
    pub mtu_changes: u32,
    /// The drops of frames that belong to no interface.
    pub stray_drops: Arc<Drops>,
}

impl Topology {
    pub fn bridge_named(&self, name: &str) -> Option<&Arc<Bridge>> {
        self.bridges.values().find(|bridge| bridge.name == name)
    }

    pub fn port_named(&self, name: &str) -> Option<&Arc<Port>> {
        self.ports.values().find(|port| port.name == name)
    }

    pub fn iface_named(&self, name: &str) -> Option<&Arc<Iface>> {
        self.ifaces.values().find(|iface| iface.name == name)
    }

    pub fn ports_of<'a>(&'a self, bridge: &'a Bridge) -> impl Iterator<Item = &'a Arc<Port>> {
        bridge.ports.iter().filter_map(|id| self.ports.get(id))
    }

    /// Yields them in the order of their OpenFlow numbers.
    pub fn ifaces_of<'a>(&'a self, bridge: &'a Bridge) -> impl Iterator<Item = &'a Arc<Iface>> {
        bridge.ofports.values().filter_map(|id| self.ifaces.get(id))
    }

    pub fn drops_of(&self, iface: IfaceId) -> &Drops {
        self.ifaces.get(&iface).map_or(&self.stray_drops, |iface| &iface.counters.drops)
    }
}

/// What a tunnel port receives. `None` stands for any.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TunnelMatch {
    pub endpoint: IfaceId,
    pub remote: Option<IpAddr>,
    pub local: Option<IpAddr>,
    pub key: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Mirror {
    pub config: MirrorConfig,
    /// The port that `config.output_port` names.
    pub output: Option<PortId>,
    pub copied: Arc<Counter>,
}

impl PartialEq for Mirror {
    fn eq(&self, other: &Self) -> bool {
        (&self.config, self.output) == (&other.config, other.output)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bridge {
    pub id: BridgeId,
    pub name: String,
    pub settings: Arc<BridgeSettings>,
    /// The configured value, or else one that is stable for this name on this host.
    pub mac: MacAddr,
    /// The configured value, or else `mac`.
    pub datapath_id: u64,
    pub ports: imbl::OrdSet<PortId>,
    /// Every interface, attached or not, by OpenFlow port number.
    pub ofports: OrdMap<u32, IfaceId>,
    /// New interfaces are numbered above this, since rules may still name those that have left.
    pub retired_ofport: u32,
    /// The ports that are bonds.
    pub bonds: Vec<PortId>,
    pub mirrors: Vec<Mirror>,
    pub has_patch_ports: bool,
}

impl Bridge {
    /// Such a port takes no part in switching.
    pub fn is_mirror_output(&self, port: PortId) -> bool {
        self.mirrors.iter().any(|mirror| mirror.output == Some(port))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Port {
    pub id: PortId,
    pub bridge: BridgeId,
    pub name: String,
    pub vlan: VlanConfig,
    /// They are in the order of the configuration.
    pub members: Vec<IfaceId>,
    /// A bond that is configured with one member and no LACP is an ordinary port, and has none.
    pub bond: Option<Arc<BondSettings>>,
    pub features: PortFeatures,
}

impl Port {
    /// A port of one interface is an ordinary port, even if it speaks LACP.
    pub fn is_bonded(&self) -> bool {
        self.bond.is_some() && self.members.len() > 1
    }
}

#[derive(Clone, Debug)]
pub struct Iface {
    pub id: IfaceId,
    pub bridge: BridgeId,
    pub port: PortId,
    pub name: String,
    pub kind: PortType,
    pub ofport: u32,
    pub state: IfaceState,
    /// A controller has set it down, and it has no device here that could be set down instead.
    pub is_disabled: bool,
    /// The same for as long as the interface is configured.
    pub counters: Arc<IfaceCounters>,
}

impl Iface {
    pub fn link(&self) -> Option<&Link> {
        match &self.state {
            IfaceState::Attached(link) => Some(link),
            IfaceState::Missing | IfaceState::Failed(_) => None,
        }
    }

    pub fn speed(&self) -> Option<Speed> {
        self.link()?.speed
    }

    pub fn is_attached(&self) -> bool {
        self.link().is_some()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum IfaceState {
    Attached(Link),
    /// No device has this name. It is attached when one does.
    Missing,
    /// The device could not be attached, for this reason. It is tried again.
    Failed(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// Zero without a device, and for one of ours that was moved to another namespace.
    pub ifindex: u32,
    pub mac: MacAddr,
    pub mtu: u32,
    pub admin_up: bool,
    pub carrier: bool,
    /// A TAP device passes on whatever its guest sends, also above the MTU.
    pub receives_any_size: bool,
    /// Numbers the periods that a device is up for: a later one has a higher number.
    pub up_period: u64,
    /// Known only for a system port that is up, as of its last change of state.
    pub speed: Option<Speed>,
}

impl Link {
    pub fn is_up(&self) -> bool {
        self.admin_up && self.carrier
    }
}

/// Traffic is as the switch saw it. Handlers credit misses, and installers cached flows, so
/// the cached part is as recent as the installers' last collection.
#[derive(Debug, Default)]
pub struct IfaceCounters {
    pub rx: Arc<Counter>,
    pub tx: Arc<Counter>,
    /// Frames that missed the cache.
    pub upcalls: Counter,
    /// By input interface, except that a failed send counts against its output.
    pub drops: Drops,
}

impl IfaceCounters {
    pub fn losses(&self) -> Losses {
        use DropReason::*;
        let lost = |reason| self.drops.of(reason).counter.traffic().packets;
        Losses {
            receive_drops: lost(ReceiveOverflow) + lost(ReceiveStalled),
            send_drops: lost(OutputDown) + lost(OutputFull),
            receive_errors: lost(Malformed),
            send_errors: lost(TooBig) + lost(DatapathRefused),
        }
    }
}

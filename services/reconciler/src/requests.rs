//! The address, MTU and state that each device should have.

use foldhash::HashMap;
use troupe_config::{Config, PortType};
use troupe_views::{Iface, Link, Topology};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::{BridgeId, OFPORT_LOCAL};

const ETHERNET_MTU: u32 = 1500;

/// What is not `None` is set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkRequest {
    pub mac: Option<MacAddr>,
    pub mtu: Option<u32>,
    pub up: Option<bool>,
}

/// What the configuration asks of devices, by interface name.
#[derive(Default)]
pub struct Requests(HashMap<String, LinkRequest>);

/// How one device was last set.
#[derive(Default)]
pub struct Applied {
    wanted: Option<LinkRequest>,
    /// Whether the wanted MTU was the bridge's, and not an `mtu_request`.
    is_inherited: bool,
    /// The device's address and MTU at that time. A refused request is not repeated until they change.
    seen: (MacAddr, u32),
}

impl Requests {
    pub fn of(config: &Config) -> Self {
        let ports = config.bridges.iter().flat_map(|bridge| &bridge.ports);
        let ports = ports.map(|port| (&port.name, port.mac, port.mtu_request));
        let bonds = config.bridges.iter().flat_map(|bridge| &bridge.bonds);
        let members = bonds.flat_map(|bond| &bond.member_settings);
        let all = ports.chain(members.map(|member| (&member.name, None, member.mtu_request)));
        let asking = all.filter(|(_, mac, mtu)| mac.is_some() || mtu.is_some());
        Self(
            asking
                .map(|(name, mac, mtu)| (name.clone(), LinkRequest { mac, mtu, up: None }))
                .collect(),
        )
    }

    fn get(&self, iface: &Iface) -> LinkRequest {
        self.0.get(&iface.name).copied().unwrap_or_default()
    }

    /// The address that the configuration gives a device.
    pub fn mac(&self, topology: &Topology, iface: &Iface) -> Option<MacAddr> {
        match iface.ofport {
            OFPORT_LOCAL => topology.bridges.get(&iface.bridge).map(|bridge| bridge.mac),
            _ => self.get(iface).mac,
        }
    }

    /// An internal port without `mtu_request` takes the least MTU of its bridge's other devices.
    fn inherits_mtu(&self, iface: &Iface) -> bool {
        iface.kind == PortType::Internal && self.get(iface).mtu.is_none()
    }

    pub fn least_mtus(&self, topology: &Topology) -> HashMap<BridgeId, u32> {
        let mut least = HashMap::<BridgeId, u32>::default();
        for iface in topology.ifaces.values().filter(|it| !self.inherits_mtu(it)) {
            if let Some(link) = iface.link().filter(|link| link.ifindex != 0) {
                let mtu = least.entry(iface.bridge).or_insert(link.mtu);
                *mtu = link.mtu.min(*mtu);
            }
        }
        least
    }

    /// What to change on the device now. `least_mtu` is its bridge's.
    pub fn adjust(
        &self,
        topology: &Topology,
        (iface, link): (&Iface, &Link),
        least_mtu: Option<u32>,
        applied: &mut Applied,
    ) -> LinkRequest {
        let bridge = topology.bridges.get(&iface.bridge);
        let is_enforced = bridge.is_some_and(|bridge| bridge.settings.enforce_devices);
        let inherited = self.inherits_mtu(iface).then(|| least_mtu.unwrap_or(ETHERNET_MTU));
        let wanted = LinkRequest {
            mac: self.mac(topology, iface),
            mtu: self.get(iface).mtu.or(inherited),
            up: None,
        };
        let seen = (link.mac, link.mtu);
        let is_inherited = inherited.is_some();
        let before =
            std::mem::replace(applied, Applied { wanted: Some(wanted), is_inherited, seen });
        let is_same_source = before.is_inherited == is_inherited;
        if before.wanted == Some(wanted) && is_same_source && (!is_enforced || before.seen == seen)
        {
            return LinkRequest::default();
        }
        let earlier = before.wanted.unwrap_or_default();
        let is_new = wanted.mtu != earlier.mtu || !is_same_source;
        let is_too_high = least_mtu.is_some_and(|least| link.mtu > least);
        let sets_mtu = match inherited {
            None => is_new || is_enforced,
            // Open vSwitch lets a lower one stay until the bridge's changes. Neutron relies on that.
            Some(_) if is_enforced && (is_too_high || (is_new && earlier.mtu.is_some())) => true,
            // As on a Linux bridge, an MTU that the operator has set by hand stays.
            Some(_) => is_new && link.mtu == earlier.mtu.unwrap_or(ETHERNET_MTU),
        };
        LinkRequest {
            mac: wanted
                .mac
                .filter(|&mac| mac != link.mac && (is_enforced || wanted.mac != earlier.mac)),
            mtu: wanted.mtu.filter(|&mtu| mtu != link.mtu && sets_mtu),
            up: None,
        }
    }
}

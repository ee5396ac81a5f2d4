//! Turns a configuration into a topology. Whatever stays keeps its ids, numbers and state.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use foldhash::{HashMap, HashSet};
use troupe_config::{
    BondSettings, BridgeConfig, Config, LacpMode, MacAddr, MirrorConfig, OrFlow, PortFeatures,
    PortType, TunnelEndpoint, VlanConfig,
};
use troupe_messages::ids::{BridgeId, IfaceId, OFPORT_LOCAL, PortId};
use troupe_messages::view::{Bridge, Iface, IfaceState, Link, Mirror, Port, Topology, TunnelMatch};

/// OpenFlow 1.0 reserves the numbers above.
const MAX_OFPORT: u32 = 0xfeff;

/// The numbers that interfaces had in an earlier run, by name.
#[derive(Clone, Debug, Default)]
pub struct Numbering {
    ofports: HashMap<String, u32>,
    pub(crate) ifaces: HashMap<String, IfaceId>,
}

impl Numbering {
    pub fn of_ofports(ofports: impl IntoIterator<Item = (String, u32)>) -> Self {
        Self { ofports: ofports.into_iter().collect(), ifaces: HashMap::default() }
    }
}

/// What every plan of one daemon shares.
#[derive(Clone, Debug)]
pub struct Planner {
    next_id: Arc<AtomicU32>,
    /// Makes generated addresses differ between hosts.
    host_id: Vec<u8>,
}

/// A port as the configuration has it, whichever table it came from.
struct WantedPort<'a> {
    name: &'a str,
    vlan: VlanConfig,
    features: PortFeatures,
    bond: Option<&'a BondSettings>,
    members: Vec<WantedIface<'a>>,
}

struct WantedIface<'a> {
    name: &'a str,
    kind: PortType,
    ofport: Option<u32>,
}

fn wanted_ports(bridge: &BridgeConfig) -> Vec<WantedPort<'_>> {
    let own = troupe_config::PortConfig::new("", PortType::Internal);
    let own = (!bridge.ports.iter().any(|port| port.name == bridge.name)).then_some(&own);
    let configured = bridge.ports.iter().map(|port| (port.name.as_str(), port));
    let ports = own.map(|port| (bridge.name.as_str(), port)).into_iter().chain(configured);
    let ports = ports.map(|(name, port)| {
        let ofport =
            if name == bridge.name { Some(OFPORT_LOCAL) } else { port.ofport.map(u32::from) };
        let members = vec![WantedIface { name, kind: port.kind.clone(), ofport }];
        WantedPort {
            name,
            vlan: port.vlan.clone(),
            features: port.features.clone(),
            bond: None,
            members,
        }
    });
    let bonds = bridge.bonds.iter().map(|bond| WantedPort {
        name: &bond.name,
        vlan: bond.vlan.clone(),
        features: bond.features.clone(),
        bond: (bond.members.len() > 1 || bond.settings.lacp != LacpMode::Off)
            .then_some(&bond.settings),
        members: (bond.members.iter())
            .map(|name| WantedIface { name, kind: PortType::System, ofport: None })
            .collect(),
    });
    ports.chain(bonds).collect()
}

/// The old value if it is equal, so that "unchanged" is a comparison of pointers.
fn share<T: PartialEq>(old: Option<&Arc<T>>, new: T) -> Arc<T> {
    old.filter(|old| ***old == new).cloned().unwrap_or_else(|| Arc::new(new))
}

impl Planner {
    pub fn new(host_id: Vec<u8>) -> Self {
        Self { next_id: Arc::new(AtomicU32::new(1)), host_id }
    }

    /// A locally administered address that is the same in every run of this daemon.
    pub fn generated_mac(&self, config: &Config, name: &str) -> MacAddr {
        const CRC: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);
        let parts = [&self.host_id, config.daemon.run_dir.as_os_str().as_bytes(), name.as_bytes()];
        let mut mac = MacAddr::from_u64(CRC.checksum(&parts.join(&0)));
        mac.0[0] = mac.0[0] & 0xfc | 0x02;
        mac
    }

    /// New interfaces that need a device are `Missing`.
    pub fn plan(&self, config: &Config, old: &Topology, earlier: &Numbering) -> Topology {
        let mut draft = Draft {
            planner: self,
            config,
            earlier,
            old_ports: old.ports.values().map(|port| (port.name.as_str(), port)).collect(),
            old_ifaces: old.ifaces.values().map(|iface| (iface.name.as_str(), iface)).collect(),
            taken_ids: old.ifaces.keys().chain(earlier.ifaces.values()).copied().collect(),
            last_id: 0,
            new: Topology {
                daemon: share(Some(&old.daemon), config.daemon.clone()),
                ssl: config.ssl.clone().map(|ssl| share(old.ssl.as_ref(), ssl)),
                stray_drops: Arc::clone(&old.stray_drops),
                ..Topology::default()
            },
        };
        let old_bridges: HashMap<&str, _> =
            old.bridges.values().map(|b| (b.name.as_str(), b)).collect();
        for bridge in &config.bridges {
            draft.add_bridge(bridge, old_bridges.get(bridge.name.as_str()).copied());
        }
        draft.connect_virtual_ports();
        draft.new
    }

    fn fresh_id(&self) -> u32 {
        self.next_id.fetch_add(1, Relaxed)
    }
}

struct Draft<'a> {
    planner: &'a Planner,
    config: &'a Config,
    earlier: &'a Numbering,
    old_ports: HashMap<&'a str, &'a Arc<Port>>,
    old_ifaces: HashMap<&'a str, &'a Arc<Iface>>,
    /// Includes those being removed, since cached flows still name them.
    taken_ids: HashSet<IfaceId>,
    last_id: u32,
    new: Topology,
}

impl<'a> Draft<'a> {
    fn add_bridge(&mut self, config: &BridgeConfig, old: Option<&Arc<Bridge>>) {
        let settings = &config.settings;
        let mac = settings
            .hwaddr
            .unwrap_or_else(|| self.planner.generated_mac(self.config, &config.name));
        let mut bridge = Bridge {
            id: old.map_or_else(|| BridgeId(self.planner.fresh_id()), |old| old.id),
            name: config.name.clone(),
            settings: share(old.map(|old| &old.settings), settings.clone()),
            mac,
            datapath_id: settings.datapath_id.unwrap_or(mac.to_u64()),
            ports: Default::default(),
            ofports: Default::default(),
            bonds: Vec::new(),
            mirrors: Vec::new(),
            has_patch_ports: config
                .ports
                .iter()
                .any(|port| matches!(port.kind, PortType::Patch { .. })),
        };
        let ports = wanted_ports(config);
        let ofports = self.number(&ports, old);
        for wanted in &ports {
            let old =
                self.old_ports.get(wanted.name).copied().filter(|old| old.bridge == bridge.id);
            let id = old.map_or_else(|| PortId(self.planner.fresh_id()), |old| old.id);
            let numbered = wanted.members.iter().filter_map(|m| Some((m, *ofports.get(m.name)?)));
            let members =
                numbered.map(|(member, n)| self.add_iface(&mut bridge, id, member, n)).collect();
            let port = Port {
                id,
                bridge: bridge.id,
                name: wanted.name.to_owned(),
                vlan: wanted.vlan.clone(),
                features: wanted.features.clone(),
                members,
                bond: wanted
                    .bond
                    .map(|bond| share(old.and_then(|old| old.bond.as_ref()), bond.clone())),
            };
            bridge.ports.insert(id);
            bridge.bonds.extend(wanted.bond.map(|_| id));
            self.new.ports.insert(id, share(old, port));
        }
        bridge.mirrors = self.mirrors(&bridge, old);
        self.new.bridges.insert(bridge.id, share(old, bridge));
    }

    fn mirrors(&self, bridge: &Bridge, old: Option<&Arc<Bridge>>) -> Vec<Mirror> {
        let resolve = |config: &MirrorConfig| {
            let output = config
                .output_port
                .as_ref()
                .and_then(|name| self.new.ports_of(bridge).find(|port| port.name == *name));
            let earlier =
                old.and_then(|old| old.mirrors.iter().find(|it| it.config.name == config.name));
            Mirror {
                config: config.clone(),
                output: output.map(|port| port.id),
                copied: earlier.map(|it| Arc::clone(&it.copied)).unwrap_or_default(),
            }
        };
        bridge.settings.features.mirrors.iter().map(resolve).collect()
    }

    /// Gives the tunnels their endpoints, and finds the patch ports' peers.
    fn connect_virtual_ports(&mut self) {
        let ifaces = self.new.ifaces.clone();
        let by_name: HashMap<&str, _> = ifaces.values().map(|it| (it.name.as_str(), it)).collect();
        for iface in ifaces.values() {
            match &iface.kind {
                PortType::Patch { peer } => {
                    let far = by_name.get(peer.as_str()).filter(
                        |far| matches!(&far.kind, PortType::Patch { peer } if *peer == iface.name),
                    );
                    self.new.patch_peers.extend(far.map(|far| (iface.id, far.id)));
                }
                PortType::Tunnel(tunnel) => {
                    let received = TunnelMatch {
                        endpoint: self.endpoint(tunnel.endpoint),
                        remote: tunnel.remote_ip.fixed(),
                        local: tunnel.local_ip.and_then(OrFlow::fixed),
                        key: tunnel.key.fixed(),
                    };
                    self.new.tunnels.insert(received, iface.id);
                }
                _ => {}
            }
        }
    }

    fn endpoint(&mut self, endpoint: TunnelEndpoint) -> IfaceId {
        if let Some(&id) = self.new.endpoints.get(&endpoint) {
            return id;
        }
        let wanted = WantedIface {
            name: &endpoint.name(),
            kind: PortType::TunnelEndpoint(endpoint),
            ofport: None,
        };
        let id = self.add_iface(&mut Bridge::default(), PortId::default(), &wanted, 0);
        self.new.endpoints.insert(endpoint, id);
        id
    }

    fn add_iface(
        &mut self,
        bridge: &mut Bridge,
        port: PortId,
        wanted: &WantedIface<'_>,
        ofport: u32,
    ) -> IfaceId {
        let old = self.old_ifaces.get(wanted.name).copied();
        let iface = match old.filter(|old| old.kind == wanted.kind) {
            Some(old) if (old.bridge, old.port, old.ofport) == (bridge.id, port, ofport) => {
                Arc::clone(old)
            }
            Some(old) => Arc::new(Iface { bridge: bridge.id, port, ofport, ..Iface::clone(old) }),
            None => Arc::new(Iface {
                id: self.earlier.ifaces.get(wanted.name).copied().unwrap_or_else(|| self.free_id()),
                bridge: bridge.id,
                port,
                name: wanted.name.to_owned(),
                kind: wanted.kind.clone(),
                ofport,
                state: self.first_state(wanted),
                counters: Arc::default(),
            }),
        };
        let id = iface.id;
        bridge.ofports.insert(ofport, id);
        self.new.ifaces.insert(id, iface);
        id
    }

    fn first_state(&self, wanted: &WantedIface<'_>) -> IfaceState {
        if wanted.kind.has_device() {
            return IfaceState::Missing;
        }
        let mac = self.planner.generated_mac(self.config, wanted.name);
        IfaceState::Attached(Link { ifindex: 0, mac, mtu: 1500, admin_up: true, carrier: true })
    }

    /// The configuration's limit on interfaces leaves room for the old and the new together.
    fn free_id(&mut self) -> IfaceId {
        self.last_id += 1;
        while self.taken_ids.contains(&IfaceId(self.last_id)) {
            self.last_id += 1;
        }
        IfaceId(self.last_id)
    }

    /// Configured numbers first, then those that interfaces have or had, then new ones.
    fn number<'n>(
        &self,
        ports: &[WantedPort<'n>],
        old: Option<&Arc<Bridge>>,
    ) -> HashMap<&'n str, u32> {
        let ifaces = || ports.iter().flat_map(|port| &port.members);
        let had = |name: &str| match self.old_ifaces.get(name) {
            Some(iface) => old.is_some_and(|old| old.id == iface.bridge).then_some(iface.ofport),
            None => self.earlier.ofports.get(name).copied(),
        };
        let configured = ifaces().filter_map(|iface| Some((iface.name, iface.ofport?)));
        let kept = ifaces().filter_map(|iface| Some((iface.name, had(iface.name)?)));
        let (mut numbers, mut taken) = (HashMap::default(), BTreeSet::new());
        for (name, number) in configured.chain(kept.filter(|(_, n)| (1..=MAX_OFPORT).contains(n))) {
            if !numbers.contains_key(name) && taken.insert(number) {
                numbers.insert(name, number);
            }
        }
        // Rules may still name a port that is just leaving, so its number is not given out at once.
        taken.extend(old.iter().flat_map(|old| old.ofports.keys()));
        let mut free = (1..=MAX_OFPORT).filter(|number| !taken.contains(number));
        for iface in ifaces() {
            if !numbers.contains_key(iface.name) {
                numbers.extend(free.next().map(|number| (iface.name, number)));
            }
        }
        numbers
    }
}

#[cfg(test)]
mod tests;

//! Turns a configuration into a topology. Whatever stays keeps its ids, numbers and state.

mod ofports;
mod wanted;

use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use foldhash::{HashMap, HashSet};
use troupe_config::{BridgeConfig, Config, MirrorConfig, OrFlow, PortType, TunnelEndpoint};
use troupe_views::{Bridge, Iface, IfaceState, Link, Mirror, Port, Topology, TunnelMatch};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::{BridgeId, IfaceId, OFPORT_LOCAL, PortId};

use crate::links::Links;
pub use ofports::refuse_renumbering;
use wanted::{Difference, WantedIface, WantedPort};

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

/// What a plan starts from.
#[derive(Clone, Copy)]
pub struct Previous<'a> {
    pub topology: &'a Topology,
    /// What `topology` was planned from. A bridge that it lacks is planned in full.
    pub config: &'a Config,
    pub earlier: &'a Numbering,
}

/// The old value if it is equal, so that "unchanged" is a comparison of pointers.
fn share<T: PartialEq>(old: Option<&Arc<T>>, new: T) -> Arc<T> {
    old.filter(|old| ***old == new).cloned().unwrap_or_else(|| Arc::new(new))
}

/// The numbers from `first` up that `taken` lacks. It rises, and starts no lower.
fn gaps(first: u32, taken: impl Iterator<Item = u32>) -> impl Iterator<Item = u32> {
    let mut taken = taken.peekable();
    (first..).filter(move |number| taken.next_if_eq(number).is_none())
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

    /// New interfaces that need a device are `Missing`. Only ports that differ are worked on.
    pub fn plan(&self, config: &Config, past: Previous<'_>, links: &Links) -> Topology {
        let old = past.topology;
        let mut draft = Draft {
            planner: self,
            config,
            past,
            factory_macs: (links.all())
                .filter(|device| device.link.mac.is_factory_set())
                .map(|device| (device.name.as_str(), device.link.mac))
                .collect(),
            old_ports: HashMap::default(),
            old_ifaces: HashMap::default(),
            reserved_ids: past.earlier.ifaces.values().copied().collect(),
            last_id: 0,
            new: Topology {
                daemon: share(Some(&old.daemon), config.daemon.clone()),
                ssl: config.ssl.clone().map(|ssl| share(old.ssl.as_ref(), ssl)),
                bridges: Default::default(),
                endpoints: Default::default(),
                tunnels: Default::default(),
                patch_peers: Default::default(),
                ..old.clone()
            },
        };
        let mut old_bridges: HashMap<&str, _> =
            old.bridges.values().map(|b| (b.name.as_str(), b)).collect();
        let old_configs: HashMap<&str, _> =
            past.config.bridges.iter().map(|b| (b.name.as_str(), b)).collect();
        // Everything leaves before anything comes, since a port may move between bridges.
        let mut opened = Vec::new();
        for bridge in &config.bridges {
            let old_bridge = old_bridges.remove(bridge.name.as_str());
            let before = old_configs.get(bridge.name.as_str()).copied();
            let difference = Difference::of(bridge, before.zip(old_bridge), old);
            let rest = old_bridge.map(|old| draft.take_out(old, difference.leaving.as_ref()));
            opened.push((bridge, old_bridge, rest.unwrap_or_default(), difference.coming));
        }
        old_bridges.into_values().for_each(|gone| drop(draft.take_out(gone, None)));
        old.endpoints.values().for_each(|&id| _ = draft.take_out_iface(id));
        for (bridge, old_bridge, rest, coming) in opened {
            draft.add_bridge(bridge, old_bridge, rest, &coming);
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
    past: Previous<'a>,
    /// They are keyed by device name.
    factory_macs: HashMap<&'a str, MacAddr>,
    /// Those that were taken out of `new`, and may come back.
    old_ports: HashMap<&'a str, &'a Arc<Port>>,
    old_ifaces: HashMap<&'a str, &'a Arc<Iface>>,
    reserved_ids: HashSet<IfaceId>,
    last_id: u32,
    new: Topology,
}

impl<'a> Draft<'a> {
    /// Removes the bridge's own port and the named ones, or else all, and returns what is left.
    fn take_out(&mut self, old: &'a Bridge, names: Option<&HashSet<&str>>) -> Bridge {
        let topology = self.past.topology;
        let leaving: Vec<_> = match names {
            Some(names) if names.is_empty() => {
                let own = old.ofports.get(&OFPORT_LOCAL).and_then(|id| topology.ifaces.get(id));
                own.and_then(|own| topology.ports.get(&own.port)).into_iter().collect()
            }
            _ => (topology.ports_of(old))
                .filter(|it| it.name == old.name || names.is_none_or(|set| set.contains(&*it.name)))
                .collect(),
        };
        let mut rest = old.clone();
        for port in leaving {
            self.new.ports.remove(&port.id);
            self.old_ports.insert(&port.name, port);
            rest.ports.remove(&port.id);
            rest.bonds.retain(|id| *id != port.id);
            for iface in port.members.iter().filter_map(|&id| self.take_out_iface(id)) {
                rest.ofports.remove(&iface.ofport);
            }
        }
        rest
    }

    fn take_out_iface(&mut self, id: IfaceId) -> Option<&'a Iface> {
        let iface = self.past.topology.ifaces.get(&id)?;
        self.new.ifaces.remove(&id);
        self.old_ifaces.insert(&iface.name, iface);
        Some(iface)
    }

    /// Each port offers its device's address, and a bond that of its first member by name.
    fn inherited_mac(&self, config: &BridgeConfig) -> Option<MacAddr> {
        if !config.settings.inherit_hwaddr || self.factory_macs.is_empty() {
            return None;
        }
        let mirrors = &config.settings.features.mirrors;
        let ports = config.ports.iter().filter(|port| port.kind == PortType::System);
        let bonds = config.bonds.iter().filter_map(|it| Some((&it.name, it.members.iter().min()?)));
        (ports.map(|port| (&port.name, &port.name)).chain(bonds))
            .filter(|(port, _)| mirrors.iter().all(|it| it.output_port.as_ref() != Some(port)))
            .filter_map(|(_, device)| self.factory_macs.get(device.as_str()).copied())
            .min()
    }

    /// `rest` holds the ports that stay as they are.
    fn add_bridge(
        &mut self,
        config: &BridgeConfig,
        old: Option<&Arc<Bridge>>,
        rest: Bridge,
        ports: &[WantedPort<'_>],
    ) {
        let settings = &config.settings;
        let mac = (settings.hwaddr.or_else(|| self.inherited_mac(config)))
            .unwrap_or_else(|| self.planner.generated_mac(self.config, &config.name));
        let mut bridge = Bridge {
            id: old.map_or_else(|| BridgeId(self.planner.fresh_id()), |old| old.id),
            name: config.name.clone(),
            settings: share(old.map(|old| &old.settings), settings.clone()),
            mac,
            datapath_id: settings.datapath_id.unwrap_or(mac.to_u64()),
            has_patch_ports: config
                .ports
                .iter()
                .any(|port| matches!(port.kind, PortType::Patch { .. })),
            ..rest
        };
        let ofports = self.number(ports, &mut bridge, old);
        for wanted in ports {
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
        bridge.bonds.sort();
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
        let all = self.new.ifaces.clone();
        let ifaces = || all.values().filter(|iface| !iface.kind.has_device());
        let by_name: HashMap<&str, _> = ifaces().map(|it| (it.name.as_str(), it)).collect();
        for iface in ifaces() {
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
                id: (self.past.earlier.ifaces.get(wanted.name).copied())
                    .unwrap_or_else(|| self.free_id()),
                bridge: bridge.id,
                port,
                name: wanted.name.to_owned(),
                kind: wanted.kind.clone(),
                ofport,
                state: self.first_state(wanted),
                is_disabled: false,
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
        IfaceState::Attached(Link {
            mac,
            mtu: 1500,
            admin_up: true,
            carrier: true,
            ..Link::default()
        })
    }

    /// Not one of those being removed, since cached flows still name them. The configuration's
    /// limit on interfaces leaves room for the old and the new together.
    fn free_id(&mut self) -> IfaceId {
        let taken = self.past.topology.ifaces.range(IfaceId(self.last_id + 1)..);
        let mut free = gaps(self.last_id + 1, taken.map(|(id, _)| id.0));
        self.last_id =
            free.find(|&id| !self.reserved_ids.contains(&IfaceId(id))).unwrap_or_default();
        IfaceId(self.last_id)
    }
}

#[cfg(test)]
mod tests;

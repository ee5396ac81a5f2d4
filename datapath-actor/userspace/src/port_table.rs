//! Attaches and detaches devices.

use std::io;
use std::sync::{Arc, Mutex};

use troupe_config::TunnelEndpoint;
use troupe_datapath::{self as datapath, Attached, Error, PortTable, Result};
use troupe_tunnel::Receiver;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::IfaceId;

use crate::host::{LinkInfo, Links, Owner, Silencer};
use crate::port::{Device, Port};
use crate::sys::{PacketSocket, Ring, Tap};
use crate::watchdog::WatchedRing;
use crate::{Shared, failed, lacking};

/// A ring keeps 256 KiB resident and takes an RCU grace period to set up. Further ports are read
/// with system calls alone, so that a thousand of them stay cheap.
const MAX_RINGS: usize = 16;

pub struct Ports {
    pub shared: Arc<Shared>,
    pub owner: Owner,
    pub silencer: Option<Arc<Silencer>>,
    pub links: Links,
}

/// Each device that `owner` made, with the number of its port.
fn devices(links: &mut Links, owner: Owner) -> Result<Vec<(IfaceId, LinkInfo)>> {
    let all = links.all().map_err(failed("list the network devices"))?;
    Ok(all.into_iter().filter_map(|link| Some((owner.port_of(&link)?, link))).collect())
}

fn delete(links: &mut Links, ifindex: u32, name: &str) -> Result<()> {
    links.delete(ifindex).map_err(lacking("CAP_NET_ADMIN", format!("delete {name:?}")))
}

/// Returns the names of the devices that it deleted. It spares those that another switch has taken
/// over, as ovs-vswitchd does with a TAP device that bears the name of one of its ports.
pub fn delete_devices(owner: Owner, which: impl Fn(IfaceId) -> bool) -> Result<Vec<String>> {
    let mut links = Links::open().map_err(failed("open a netlink socket"))?;
    let mut deleted = Vec::new();
    for (_, link) in devices(&mut links, owner)?.into_iter().filter(|(iface, _)| which(*iface)) {
        // Only one program at a time can have the device open.
        let held = Tap::open().and_then(|tap| tap.connect(&link.name).map(|()| tap));
        if link.has_master || held.is_err() {
            tracing::warn!("the device {:?} stays, since another program uses it", link.name);
            continue;
        }
        delete(&mut links, link.ifindex, &link.name)?;
        deleted.push(link.name);
    }
    Ok(deleted)
}

fn open_tunnel(iface: IfaceId, name: &str, endpoint: TunnelEndpoint) -> Result<Port> {
    let receiver = Receiver::open(endpoint).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => Error::udp_port_taken(endpoint),
        _ => failed(format!("open a socket for {} tunnels", endpoint.encapsulation.name()))(error),
    })?;
    Ok(Port { iface, name: name.into(), ifindex: 0, device: Device::Tunnel(receiver) })
}

impl Ports {
    fn open_existing(&mut self, iface: IfaceId, name: &str, ifindex: u32) -> Result<Port> {
        let cannot = || failed(format!("attach {name:?}"));
        let link = self.links.by_index(ifindex).map_err(cannot())?;
        if !link.is_ethernet {
            return Err(cannot()(io::Error::other("it is not an Ethernet device")));
        }
        if link.has_master {
            return Err(Error::Taken(format!(
                "{name:?} already belongs to a bridge, a bond or another switch"
            )));
        }
        let rings = self.shared.ringed.load().len();
        let open = || {
            let socket = PacketSocket::unbound()?;
            let ring = (rings < MAX_RINGS).then(|| Ring::new(&socket)).transpose()?;
            let ring = Mutex::new(ring.map(WatchedRing::new).unwrap_or_default());
            socket.bind(ifindex)?;
            socket.set_promiscuous(ifindex, true)?;
            Ok(Device::Existing { ring, socket })
        };
        let device = open().map_err(cannot())?;
        if let Some(silencer) = &self.silencer {
            let doing = format!("keep the host from answering on {name:?}");
            silencer.silence(iface, &link.name).map_err(failed(doing))?;
        }
        Ok(Port { iface, name: name.into(), ifindex, device })
    }

    fn open_internal(&mut self, iface: IfaceId, name: &str, mac: MacAddr) -> Result<Port> {
        let earlier = self.links.by_name(name).ok();
        if earlier.as_ref().is_some_and(|link| self.owner.port_of(link).is_none()) {
            return Err(Error::Taken(format!(
                "a device named {name:?} exists, and no daemon with this run_dir made it"
            )));
        }
        let doing = format!("create {name:?}");
        let tap =
            Tap::open().map_err(failed(format!("open {} to {doing}", Tap::CONTROL_DEVICE)))?;
        let alias = self.owner.alias(iface);
        let mut set_up = || {
            tap.connect(name)?;
            let link = self.links.by_name(name)?;
            // It is marked first, so that no crash can leave a device that nobody owns.
            self.links.set(link.ifindex, &alias, earlier.is_none().then_some(mac))?;
            tap.set_persistent(true)?;
            Ok(link)
        };
        let link = set_up().map_err(lacking("CAP_NET_ADMIN", doing))?;
        let device = Device::Internal { tap, alias, overflows: link.tx_dropped.into() };
        Ok(Port { iface, name: name.into(), ifindex: link.ifindex, device })
    }

    /// The device's index now, if the port is what is wanted.
    fn reusable(&mut self, port: &Port, name: &str, wanted: datapath::Device) -> Option<u32> {
        match (&port.device, wanted) {
            _ if port.name != name || !port.has_device() => None,
            (Device::Existing { .. }, datapath::Device::Existing { ifindex }) => {
                (ifindex == port.ifindex).then_some(ifindex)
            }
            (Device::Internal { .. }, datapath::Device::Internal { .. }) => {
                Some(port.internal_link(&mut self.links).map_or(0, |link| link.ifindex))
            }
            (Device::Tunnel(_), datapath::Device::Tunnel(_)) => Some(0),
            _ => None,
        }
    }

    /// Takes effect at once, although a handler may hold the port for a little longer.
    fn release(&mut self, port: &Port) -> Result<()> {
        self.shared.collect_overflows(port);
        self.shared.ports.remove(&port.iface);
        self.shared
            .ringed
            .rcu(|all| Vec::from_iter(all.iter().copied().filter(|&it| it != port.iface)));
        // The calls whose errors are ignored fail only if the device is gone.
        match &port.device {
            Device::Existing { socket, .. } => {
                let _ = socket.set_promiscuous(port.ifindex, false);
                let released = self.silencer.as_ref().map_or(Ok(()), |it| it.release(port.iface));
                released.map_err(failed(format!("give {:?} back to the host", port.name)))
            }
            Device::Internal { tap, .. } => {
                // In another namespace, it then goes with its descriptor.
                let _ = tap.set_persistent(false);
                let link = port.internal_link(&mut self.links);
                link.map_or(Ok(()), |link| delete(&mut self.links, link.ifindex, &link.name))
            }
            Device::Tunnel(_) => Ok(()),
        }
    }
}

impl PortTable for Ports {
    fn existing(&mut self) -> Result<Vec<(IfaceId, String)>> {
        let mut found: Vec<_> =
            self.shared.ports.iter().map(|port| (port.iface, port.name.clone())).collect();
        let left = devices(&mut self.links, self.owner)?.into_iter();
        let left = left.filter(|(iface, ..)| !self.shared.ports.contains_key(iface));
        found.extend(left.map(|(iface, link)| (iface, link.name)));
        Ok(found)
    }

    fn attach(&mut self, iface: IfaceId, name: &str, device: datapath::Device) -> Result<Attached> {
        if let Some(port) = self.shared.port(iface) {
            if let Some(ifindex) = self.reusable(&port, name, device) {
                return Ok(Attached { source: port, ifindex });
            }
            self.release(&port)?;
        }
        let port = Arc::new(match device {
            datapath::Device::Existing { ifindex } => self.open_existing(iface, name, ifindex)?,
            datapath::Device::Tunnel(endpoint) => open_tunnel(iface, name, endpoint)?,
            datapath::Device::Internal { mac } => self.open_internal(iface, name, mac)?,
        });
        self.shared.ports.insert(iface, Arc::clone(&port));
        if port.has_ring() {
            self.shared.ringed.rcu(|all| [&all[..], &[iface]].concat());
            self.shared.watchdog.start_timer();
        }
        Ok(Attached { ifindex: port.ifindex, source: port })
    }

    fn has_device(&mut self, iface: IfaceId) -> bool {
        self.shared.port(iface).is_some_and(|port| port.has_device())
    }

    fn detach(&mut self, iface: IfaceId) -> Result<()> {
        match self.shared.port(iface) {
            Some(port) => self.release(&port),
            None => delete_devices(self.owner, |left| left == iface).map(drop),
        }
    }

    fn destroy(&mut self) -> Result<()> {
        let ports = self.shared.all_ports();
        // One failure does not keep the others from being released.
        let outcomes: Vec<_> = ports.iter().map(|port| self.release(port)).collect();
        ports.iter().for_each(|port| port.hang_up());
        delete_devices(self.owner, |_| true)?;
        outcomes.into_iter().collect()
    }
}

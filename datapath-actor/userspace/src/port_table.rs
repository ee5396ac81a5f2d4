//! Attaches and detaches devices.

use std::sync::Arc;

use troupe_datapath::{Attached, Device, PortTable, Result};
use troupe_links::{LinkInfo, Links};
use troupe_views::Topology;
use troupe_vocabulary::ids::IfaceId;

use crate::host::{IngressFilter, Owner};
use crate::port::{Backend, InternalPort, Port, SystemPort, TunnelPort};
use crate::sys::Tap;
use crate::{Shared, failed, lacking};

/// A ring keeps 256 KiB resident and takes an RCU grace period to set up. Further ports are read
/// with system calls alone, so that a thousand of them stay cheap.
const MAX_RINGS: usize = 16;

pub struct Ports {
    pub shared: Arc<Shared>,
    pub owner: Owner,
    pub ingress_filter: Option<Arc<IngressFilter>>,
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
        if link.master.is_some() || held.is_err() {
            tracing::warn!("the device {:?} stays, since another program uses it", link.name);
            continue;
        }
        delete(&mut links, link.ifindex, &link.name)?;
        deleted.push(link.name);
    }
    Ok(deleted)
}

impl Ports {
    fn open(&mut self, iface: IfaceId, name: &str, device: Device) -> Result<Box<dyn Backend>> {
        let links = &mut self.links;
        Ok(match device {
            Device::Existing { ifindex } => {
                let has_ring = self.shared.ringed.load().len() < MAX_RINGS;
                Box::new(SystemPort::open(
                    iface,
                    name,
                    ifindex,
                    has_ring,
                    links,
                    self.ingress_filter.clone(),
                )?)
            }
            Device::Internal { mac } => {
                Box::new(InternalPort::open(iface, name, mac, self.owner, links)?)
            }
            Device::Tunnel(endpoint) => Box::new(TunnelPort::open(endpoint)?),
        })
    }

    /// Takes effect at once, although a handler may hold the port for a little longer.
    fn release(&mut self, port: &Port) -> Result<()> {
        self.shared.collect_overflows(port);
        self.shared.ports.remove(&port.iface);
        self.shared
            .ringed
            .rcu(|all| Vec::from_iter(all.iter().copied().filter(|&it| it != port.iface)));
        port.backend.release(&mut self.links)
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

    fn attach(&mut self, iface: IfaceId, name: &str, device: Device) -> Result<Attached> {
        if let Some(port) = self.shared.port(iface) {
            let is_usable = port.name == name && port.backend.has_device();
            if is_usable && let Some(ifindex) = port.backend.ifindex_as(device, &mut self.links) {
                return Ok(Attached { source: port, ifindex });
            }
            self.release(&port)?;
        }
        let port =
            Arc::new(Port { iface, name: name.into(), backend: self.open(iface, name, device)? });
        self.shared.ports.insert(iface, Arc::clone(&port));
        if port.backend.take_ring_activity().is_some() {
            self.shared.ringed.rcu(|all| [&all[..], &[iface]].concat());
            self.shared.watchdog.start_timer();
        }
        let ifindex = port.backend.ifindex_as(device, &mut self.links).unwrap_or(0);
        Ok(Attached { ifindex, source: port })
    }

    fn has_device(&mut self, iface: IfaceId) -> bool {
        self.shared.port(iface).is_some_and(|port| port.backend.has_device())
    }

    fn detach(&mut self, iface: IfaceId) -> Result<()> {
        match self.shared.port(iface) {
            Some(port) => self.release(&port),
            None => delete_devices(self.owner, |left| left == iface).map(drop),
        }
    }

    fn count_losses(&mut self, _: &Topology) -> Result<()> {
        self.shared.all_ports().iter().for_each(|port| self.shared.collect_overflows(port));
        Ok(())
    }

    fn destroy(&mut self) -> Result<()> {
        let ports = self.shared.all_ports();
        // One failure does not keep the others from being released.
        let outcomes: Vec<_> = ports.iter().map(|port| self.release(port)).collect();
        ports.iter().for_each(|port| port.backend.hang_up());
        delete_devices(self.owner, |_| true)?;
        outcomes.into_iter().collect()
    }
}

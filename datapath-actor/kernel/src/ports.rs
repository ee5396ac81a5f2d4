//! The port table: a vport for each interface, numbered as it is, with an upcall socket of its own.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use troupe_config::TunnelEndpoint;
use troupe_datapath::{Attached, Device, Error, PortSource, PortTable, Result};
use troupe_links::Links;
use troupe_views::Topology;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::IfaceId;

use crate::abi::vport;
use crate::gre::ChecksummedGre;
use crate::instance::Instance;
use crate::losses::Losses;
use crate::module::control_channel;
use crate::netlink::{Channel, Socket};
use crate::vports::{Vport, Vports};
use crate::{failed, tunnel_devices};

/// The kernel doubles this, which makes room for some thousands of small frames: a burst of new
/// hosts, or dozens of offloaded TCP packets, which come up in segments. Only waiting frames cost.
const UPCALL_QUEUE_BYTES: usize = 2 << 20;
/// An internal device's alias is this and its port's name, which a container may replace.
const ALIAS_PREFIX: &str = "troupe port ";

#[derive(Debug)]
pub struct UpcallSocket {
    pub socket: Socket,
    /// Only a GRE endpoint has this socket.
    pub gre: Option<ChecksummedGre>,
}

impl From<Socket> for UpcallSocket {
    fn from(socket: Socket) -> Self {
        Self { socket, gre: None }
    }
}

impl AsFd for UpcallSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.gre.as_ref().map_or(self.socket.as_fd(), AsFd::as_fd)
    }
}

impl PortSource for UpcallSocket {}

pub struct Ports {
    instance: Arc<Instance>,
    channel: Channel,
    links: Links,
    losses: Losses,
}

/// What `attach` was asked for.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    number: u32,
    name: &'a str,
    upcalls: u32,
}

impl Ports {
    pub fn open(instance: Arc<Instance>) -> io::Result<Self> {
        Ok(Self {
            losses: Losses::new(&instance),
            instance,
            channel: control_channel()?,
            links: Links::open()?,
        })
    }

    fn vports(&mut self) -> Vports<'_> {
        self.instance.vports(&mut self.channel)
    }

    fn port_name(&mut self, vport: &Vport) -> String {
        let link = vport.is_internal.then(|| self.links.get(vport.ifindex, vport.namespace));
        let alias = link.and_then(|link| Some(link.ok()??.alias));
        let given = alias.as_ref().and_then(|alias| alias.strip_prefix(ALIAS_PREFIX));
        given.unwrap_or(&vport.name).to_owned()
    }

    /// Deletes a vport of ours that has the wanted device under another number.
    fn evict(&mut self, is_in_the_way: impl Fn(&Vport) -> bool) -> io::Result<bool> {
        let found = self.vports().list()?.into_iter().find(is_in_the_way);
        found.map(|vport| self.vports().delete(vport.number)).transpose().map(|done| done.is_some())
    }

    fn attach_existing(&mut self, wanted: Wanted<'_>, ifindex: u32) -> Result<u32> {
        let Wanted { number, name, upcalls } = wanted;
        let doing = || failed(format!("attach {name:?}"));
        let link = self.links.get(ifindex, None).map_err(doing())?;
        let link = link.ok_or(io::Error::from_raw_os_error(libc::ENODEV)).map_err(doing())?;
        if !link.is_ethernet {
            return Err(doing()(io::Error::other("it is not an Ethernet device")));
        }
        let is_device = |vport: &Vport| !vport.is_internal && vport.ifindex == ifindex;
        match link.master {
            None => {}
            Some(master) if master == self.instance.ifindex() => {
                if self.vports().get(number).map_err(doing())?.as_ref().is_some_and(is_device) {
                    self.vports().redirect_upcalls(number, upcalls).map_err(doing())?;
                    return Ok(ifindex);
                }
                self.evict(is_device).map_err(doing())?;
            }
            Some(master) => {
                let master = self.links.get(master, None).map_err(doing())?;
                let master = master.map(|master| master.name).unwrap_or_default();
                return Err(Error::Taken(format!(
                    "{name:?} is a port of {master:?}; remove it from there first"
                )));
            }
        }
        self.vports().delete(number).map_err(doing())?;
        match self.vports().add(number, vport::TYPE_NETDEV, &link.name, upcalls) {
            Ok(vport) => Ok(vport.ifindex),
            Err(error) => Err(match error.raw_os_error() {
                Some(libc::EBUSY) => Error::Taken(format!(
                    "another device, such as a macvlan, takes the frames of {name:?}"
                )),
                Some(libc::EINVAL) => doing()(io::Error::other(
                    "the openvswitch module refuses it, as it does any datapath's internal device",
                )),
                _ => doing()(error),
            }),
        }
    }

    fn attach_tunnel(&mut self, wanted: Wanted<'_>, endpoint: TunnelEndpoint) -> Result<u32> {
        let (name, mark, kind) =
            (wanted.name, self.instance.identity.mark, tunnel_devices::kind(endpoint));
        let explain = |error: io::Error| match error.raw_os_error() {
            Some(libc::EOPNOTSUPP) => Error::Unavailable(format!(
                "this kernel has no {kind} devices; the userspace datapath needs none"
            )),
            Some(libc::EADDRINUSE) => Error::udp_port_taken(endpoint),
            Some(libc::EEXIST | libc::EBUSY) => Error::Taken(format!(
                "cannot create {name:?}: another program's {kind} device receives these tunnels"
            )),
            _ => failed(format!("create {name:?}"))(error),
        };
        if self.links.named(name).map_err(explain)?.is_none() {
            tunnel_devices::create(&mut self.links, name, endpoint, mark).map_err(explain)?;
        }
        let Some(link) = self.links.named(name).map_err(explain)?.filter(|link| link.group == mark)
        else {
            return Err(Error::Taken(format!(
                "a device named {name:?} exists, and no daemon with this run_dir made it"
            )));
        };
        let attached = tunnel_devices::bring_up(&mut self.links, link.ifindex)
            .map_err(explain)
            .and_then(|()| self.attach_existing(wanted, link.ifindex));
        // No vport leads to the device, so nothing would delete it later.
        attached.inspect_err(|_| _ = self.links.delete(link.ifindex))
    }

    /// A tunnel's device would outlive its vport.
    fn delete_port(&mut self, number: u32) -> io::Result<()> {
        let vport = self.vports().get(number)?.filter(|vport| !vport.is_internal);
        let link = vport.map(|vport| self.links.get(vport.ifindex, None)).transpose()?.flatten();
        self.vports().delete(number)?;
        let ours = link.filter(|link| link.group == self.instance.identity.mark);
        ours.map_or(Ok(()), |link| self.links.delete(link.ifindex))
    }

    fn attach_internal(&mut self, wanted: Wanted<'_>, mac: MacAddr) -> io::Result<u32> {
        let found = self.vports().get(wanted.number)?;
        let vport = match found {
            Some(vport) if vport.is_internal && self.port_name(&vport) == wanted.name => {
                self.vports().redirect_upcalls(wanted.number, wanted.upcalls)?
            }
            _ => self.create_internal(wanted)?,
        };
        if vport.namespace.is_some() {
            return Ok(0);
        }
        // Setting an address empties the device's neighbour table, even if it is the same.
        if self.links.get(vport.ifindex, None)?.is_some_and(|link| link.mac != Some(mac)) {
            self.links.set_mac(vport.ifindex, mac)?;
        }
        Ok(vport.ifindex)
    }

    fn create_internal(
        &mut self,
        Wanted { number, name, upcalls }: Wanted<'_>,
    ) -> io::Result<Vport> {
        self.vports().delete(number)?;
        let add =
            |ports: &mut Self| ports.vports().add(number, vport::TYPE_INTERNAL, name, upcalls);
        let has_name =
            |vport: &Vport| vport.is_internal && vport.namespace.is_none() && vport.name == name;
        let vport = match add(self) {
            Err(error)
                if error.kind() == io::ErrorKind::AlreadyExists && self.evict(has_name)? =>
            {
                add(self)?
            }
            added => added?,
        };
        self.links.set_alias(vport.ifindex, &format!("{ALIAS_PREFIX}{name}"))?;
        Ok(vport)
    }

    fn device_is_linked(&mut self, iface: IfaceId) -> io::Result<bool> {
        if !self.instance.exists(&mut self.channel)? {
            return Ok(false);
        }
        let Some(vport) = self.vports().get(iface.0)? else { return Ok(false) };
        if vport.is_internal {
            return Ok(true);
        }
        // A vport outlasts its device by a moment.
        let link = self.links.get(vport.ifindex, None)?;
        Ok(link.is_some_and(|link| link.master == Some(self.instance.ifindex())))
    }
}

impl PortTable for Ports {
    fn existing(&mut self) -> Result<Vec<(IfaceId, String)>> {
        let vports = self.vports().list().map_err(failed("list the kernel datapath's ports"))?;
        Ok(vports.iter().map(|vport| (IfaceId(vport.number), self.port_name(vport))).collect())
    }

    fn attach(&mut self, iface: IfaceId, name: &str, device: Device) -> Result<Attached> {
        let doing = || failed(format!("attach {name:?}"));
        if !self.instance.exists(&mut self.channel).map_err(doing())? {
            self.instance.establish()?;
        }
        let socket = Socket::open_lossy(&[], UPCALL_QUEUE_BYTES).map_err(doing())?;
        let wanted = Wanted { number: iface.0, name, upcalls: socket.address() };
        let ifindex = match device {
            Device::Existing { ifindex } => self.attach_existing(wanted, ifindex)?,
            Device::Tunnel(endpoint) => self.attach_tunnel(wanted, endpoint)?,
            Device::Internal { mac } => {
                self.attach_internal(wanted, mac).map_err(|error| match error.kind() {
                    io::ErrorKind::AlreadyExists => Error::Taken(format!(
                        "cannot create the internal device {name:?}: another device has that name"
                    )),
                    _ => doing()(error),
                })?
            }
        };
        let endpoint = if let Device::Tunnel(endpoint) = device { Some(endpoint) } else { None };
        if !matches!(device, Device::Internal { .. })
            && let Some(link) = self.links.get(ifindex, None).map_err(doing())?
        {
            self.losses.watch(iface, endpoint.map(|it| it.encapsulation), &link);
        }
        let gre = endpoint.filter(|endpoint| endpoint.udp_port == 0).and_then(|endpoint| {
            ChecksummedGre::open(iface, endpoint, socket.as_fd())
                .inspect_err(|error| {
                    tracing::warn!(
                        "GRE with checksums cannot be received without CAP_NET_RAW: {error}"
                    )
                })
                .ok()
        });
        Ok(Attached { source: Arc::new(UpcallSocket { socket, gre }), ifindex })
    }

    fn has_device(&mut self, iface: IfaceId) -> bool {
        // In doubt, a port that may be working is left as it is.
        self.device_is_linked(iface).unwrap_or(true)
    }

    fn detach(&mut self, iface: IfaceId) -> Result<()> {
        self.losses.forget(iface);
        self.delete_port(iface.0).map_err(failed(format!("detach datapath port {iface}")))
    }

    fn count_losses(&mut self, topology: &Topology) -> Result<()> {
        let recorded =
            self.losses.record(&self.instance, &mut self.channel, &mut self.links, topology);
        recorded.map_err(failed("read the kernel's counters"))
    }

    fn destroy(&mut self) -> Result<()> {
        self.instance.destroy()
    }
}

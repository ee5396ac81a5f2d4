//! Keeps each interface attached to the device that bears its name.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use imbl::OrdMap;
use troupe_config::PortType;
use troupe_datapath::{Device, PortSource, PortTable};
use troupe_views::{Iface, IfaceState, Link, Topology};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::IfaceId;

use crate::claim::{self, Claim};
use crate::links::{HostDevice, Links};
use crate::requests::{Applied, LinkRequest, Requests};
use crate::states::{set_state, virtual_state};
use crate::sys;

pub type Sources = OrdMap<IfaceId, Arc<dyn PortSource>>;

/// What is known of an attached device beyond the topology.
#[derive(Default)]
struct Attachment {
    /// Also while the device is in another namespace; zero if it was there from the start.
    ifindex: u32,
    /// See [`crate::links::HostDevice::arrival`]. `None` until the link monitor has reported the device.
    arrival: Option<u64>,
    master: Option<u32>,
    applied: Applied,
    /// For a device that is brought up once, when it is attached.
    is_brought_up: bool,
    /// The host's addresses on it, of which the log has warned.
    addresses: BTreeSet<IpAddr>,
    _claim: Claim,
    /// Only a device of ours stays attached under another name.
    is_renamed: bool,
}

pub struct Devices {
    table: Box<dyn PortTable>,
    attachments: HashMap<IfaceId, Attachment>,
    pub sources: Sources,
}

/// A device that is to get another address, MTU or state.
pub struct Adjustment {
    pub name: String,
    pub ifindex: u32,
    pub request: LinkRequest,
}

impl Devices {
    /// `topology` and `sources` are as last published, by this reconciler's forerunner.
    pub fn new(table: Box<dyn PortTable>, topology: &Topology, sources: Sources) -> Self {
        let attachment = |id| {
            let iface = topology.ifaces.get(id)?;
            let ifindex = iface.link()?.ifindex;
            let claim = (iface.kind == PortType::System).then(|| Claim::device(ifindex).ok());
            let _claim = claim.flatten().unwrap_or_default();
            Some((*id, Attachment { ifindex, _claim, ..Attachment::default() }))
        };
        Self { table, attachments: sources.keys().filter_map(attachment).collect(), sources }
    }

    pub fn count_losses(&mut self, topology: &Topology) -> troupe_datapath::Result<()> {
        self.table.count_losses(topology)
    }

    /// The datapath's ports that are not ours yet.
    pub fn leftovers(&mut self) -> Vec<(IfaceId, String)> {
        let mut ports = self.table.existing().unwrap_or_else(|error| {
            tracing::error!("{error}");
            Vec::new()
        });
        ports.retain(|(id, _)| !self.attachments.contains_key(id));
        ports
    }

    pub fn detach(&mut self, id: IfaceId) {
        self.attachments.remove(&id);
        self.sources.remove(&id);
        if let Err(error) = self.table.detach(id) {
            tracing::warn!("{error}");
        }
    }

    /// The news may be of a source that has since been replaced.
    pub fn detach_if_dead(&mut self, id: IfaceId) {
        if self.attachments.contains_key(&id) && !self.table.has_device(id) {
            self.detach(id);
        }
    }

    pub fn destroy(&mut self) {
        self.attachments.clear();
        self.sources.clear();
        if let Err(error) = self.table.destroy() {
            tracing::error!("{error}");
        }
    }

    /// Brings the states in `topology` up to date. `mac_for` gives the address of a new device.
    pub fn follow(
        &mut self,
        topology: &mut Topology,
        links: &Links,
        mac_for: impl Fn(&Topology, &Iface) -> MacAddr,
    ) {
        let unsettled_in = |topology: &Topology, devices: &Self| {
            let all = topology.ifaces.values().filter(|iface| iface.kind.has_device());
            all.filter(|iface| !devices.is_settled(iface, links)).cloned().collect::<Vec<_>>()
        };
        let mut ifaces = unsettled_in(topology, self);
        // First, since one interface's device may have been renamed to another's name.
        let attached = self.attachments.keys().copied();
        let mut lost: BTreeSet<_> =
            attached.filter(|id| !topology.ifaces.contains_key(id)).collect();
        lost.extend(ifaces.iter().filter(|it| self.has_lost_device(it, links)).map(|it| it.id));
        // When another program deletes the kernel datapath, only our own devices are seen to go.
        let is_ours = |id| topology.ifaces.get(id).is_some_and(|i| i.kind.is_created_by_troupe());
        if lost.iter().any(is_ours) {
            lost.extend(self.attachments.keys().filter(|&&id| !self.table.has_device(id)));
        }
        if !lost.is_empty() {
            lost.into_iter().for_each(|id| self.detach(id));
            ifaces = unsettled_in(topology, self);
        }
        for iface in ifaces {
            let state = self.state_of(&iface, links, mac_for(topology, &iface));
            set_state(topology, &iface, state, links);
            self.warn_of_addresses(topology, &iface, links);
        }
        for iface in topology.ifaces.clone().values() {
            if let Some(state) = virtual_state(topology, iface) {
                set_state(topology, iface, state, links);
            }
        }
    }

    /// What is to be set on the devices. Those in `kept_up` are brought up when they are attached.
    pub fn adjustments(
        &mut self,
        topology: &Topology,
        requests: &Requests,
        kept_up: &[String],
    ) -> Vec<Adjustment> {
        let least_mtus = requests.least_mtus(topology);
        let adjustments = topology.ifaces.values().filter_map(|iface| {
            let link = iface.link().filter(|link| link.ifindex != 0)?;
            // Until the link monitor reports a new device, its settings are not known.
            let attachment =
                self.attachments.get_mut(&iface.id).filter(|it| it.arrival.is_some())?;
            let least_mtu = least_mtus.get(&iface.bridge).copied();
            let mut request =
                requests.adjust(topology, (iface, link), least_mtu, &mut attachment.applied);
            let is_new = !std::mem::replace(&mut attachment.is_brought_up, true);
            request.up =
                (is_new && !link.admin_up && kept_up.contains(&iface.name)).then_some(true);
            (request != LinkRequest::default()).then(|| Adjustment {
                name: iface.name.clone(),
                ifindex: link.ifindex,
                request,
            })
        });
        adjustments.collect()
    }

    /// Whether nothing has happened to it since it was last followed.
    fn is_settled(&self, iface: &Iface, links: &Links) -> bool {
        self.attachments.get(&iface.id).is_some_and(|attachment| {
            !attachment.is_renamed
                && links.get(attachment.ifindex).is_some_and(|device| {
                    let link = Link { speed: iface.speed(), ..device.link };
                    (Some(device.arrival), Some(&link), &device.name)
                        == (attachment.arrival, iface.link(), &iface.name)
                        && (device.master, &device.addresses)
                            == (attachment.master, &attachment.addresses)
                })
        })
    }

    fn has_lost_device(&mut self, iface: &Iface, links: &Links) -> bool {
        let Some(attachment) = self.attachments.get(&iface.id) else { return false };
        let device = links.get(attachment.ifindex);
        if iface.kind.is_created_by_troupe() {
            return device.is_none() && !self.table.has_device(iface.id);
        }
        device.is_none_or(|device| {
            device.name != iface.name
                || attachment.arrival.is_some_and(|at| device.arrival != at)
                // Another program may have taken it out of the kernel datapath.
                || (device.master != attachment.master && !self.table.has_device(iface.id))
        })
    }

    fn warn_of_addresses(&mut self, topology: &Topology, iface: &Iface, links: &Links) {
        let Some(attachment) = self.attachments.get_mut(&iface.id) else { return };
        let Some(device) = links.get(attachment.ifindex) else { return };
        let known = std::mem::replace(&mut attachment.addresses, device.addresses.clone());
        let bridge = topology.bridges.get(&iface.bridge).filter(|_| iface.kind == PortType::System);
        let Some(bridge) = bridge.map(|bridge| &bridge.name) else { return };
        for address in device.addresses.difference(&known) {
            tracing::warn!(
                "port {name:?} has the IP address {address}, which does not work on a port; move \
                 it and its routes to the bridge's device: `ip addr del {address}/LENGTH dev PORT; \
                 ip addr add {address}/LENGTH dev BRIDGE; ip link set BRIDGE up`, where PORT is \
                 {name:?} and BRIDGE is {bridge:?}",
                name = iface.name
            );
        }
    }

    fn attach(&mut self, iface: &Iface, device: Device, claim: Claim) -> Result<(), String> {
        let attached = self.table.attach(iface.id, &iface.name, device);
        let attached = attached.map_err(|error| error.to_string())?;
        let attachment =
            Attachment { ifindex: attached.ifindex, _claim: claim, ..Attachment::default() };
        self.attachments.insert(iface.id, attachment);
        self.sources.insert(iface.id, attached.source);
        Ok(())
    }

    /// Two switches on one device would each forward its frames.
    fn attach_existing(&mut self, iface: &Iface, device: &HostDevice) -> Result<(), String> {
        let (name, ifindex) = (&iface.name, device.link.ifindex);
        let other_switch = device.is_promiscuous.then(|| claim::open_vswitch_on(ifindex)).flatten();
        let claim = other_switch.map_or_else(|| Claim::device(ifindex), Err).map_err(|holder| {
            format!("{name:?} is a port of {holder}; remove it from there first")
        })?;
        self.attach(iface, Device::Existing { ifindex }, claim)?;
        match sys::turn_lro_off(name) {
            Ok(false) => {}
            Ok(true) => tracing::info!("port {name:?}: turned large receive offload off"),
            Err(error) => tracing::warn!(
                "port {name:?} merges frames that cannot then be forwarded: \
                 cannot turn large receive offload off: {error}"
            ),
        }
        Ok(())
    }

    fn state_of(&mut self, iface: &Iface, links: &Links, mac: MacAddr) -> IfaceState {
        if !self.attachments.contains_key(&iface.id) {
            let existing = links.named(&iface.name).and_then(|link| links.get(link.ifindex));
            let outcome = match (&iface.kind, existing) {
                (PortType::TunnelEndpoint(endpoint), _) => {
                    self.attach(iface, Device::Tunnel(*endpoint), Claim::default())
                }
                (kind, _) if kind.is_created_by_troupe() => {
                    self.attach(iface, Device::Internal { mac }, Claim::default())
                }
                (_, Some(device)) => self.attach_existing(iface, device),
                (_, None) => return IfaceState::Missing,
            };
            if let Err(why) = outcome {
                return IfaceState::Failed(why);
            }
        }
        let Some(attachment) = self.attachments.get_mut(&iface.id) else {
            return IfaceState::Missing;
        };
        let unseen = Link { mac, mtu: 1500, ..Link::default() };
        IfaceState::Attached(match links.by_index(attachment.ifindex) {
            Some(link) => {
                attachment.arrival = links.arrival_of(link.ifindex);
                attachment.master = links.get(link.ifindex).and_then(|device| device.master);
                let new_name = links.name_of(link.ifindex).filter(|name| *name != iface.name);
                let was_renamed = std::mem::replace(&mut attachment.is_renamed, new_name.is_some());
                if let Some(new_name) = new_name.filter(|_| !was_renamed) {
                    tracing::warn!(
                        "the device of port {:?} was renamed to {new_name:?}; it goes on working, \
                         but a restart makes it again under the port's name",
                        iface.name
                    );
                }
                let has_speed = iface.kind == PortType::System && link.is_up();
                Link { speed: has_speed.then(|| sys::speed_of(&iface.name)).flatten(), ..link }
            }
            // The link monitor will soon report the device that was just created.
            None if attachment.arrival.is_none()
                && nix::net::if_::if_nametoindex(iface.name.as_str()) == Ok(attachment.ifindex) =>
            {
                Link { ifindex: attachment.ifindex, ..unseen }
            }
            // In another namespace its state cannot be seen, so it gets the benefit of the doubt.
            None => Link {
                ifindex: 0,
                admin_up: true,
                carrier: true,
                ..*iface.link().unwrap_or(&unseen)
            },
        })
    }
}

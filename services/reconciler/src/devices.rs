//! Keeps each interface attached to the device that bears its name.

use std::sync::Arc;

use foldhash::HashMap;
use imbl::OrdMap;
use troupe_config::PortType;
use troupe_datapath::{Device, PortTable};
use troupe_messages::ids::IfaceId;
use troupe_messages::mail::PortSource;
use troupe_messages::view::{Iface, IfaceState, Link, Topology};

use crate::links::Links;
use crate::monitor::LinkRequest;
use crate::sys;

pub type Sources = OrdMap<IfaceId, Arc<dyn PortSource>>;

/// What is known of an attached device beyond the topology.
struct Attachment {
    /// Also while the device is in another namespace; zero if it was there from the start.
    ifindex: u32,
    /// See [`crate::links::HostDevice::arrival`]. `None` until the link monitor has reported the device.
    arrival: Option<u64>,
    requested: Option<LinkRequest>,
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
            let ifindex = topology.ifaces.get(id)?.link()?.ifindex;
            Some((*id, Attachment { ifindex, arrival: None, requested: None, is_renamed: false }))
        };
        Self { table, attachments: sources.keys().filter_map(attachment).collect(), sources }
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

    pub fn destroy(&mut self) {
        self.attachments.clear();
        self.sources.clear();
        if let Err(error) = self.table.destroy() {
            tracing::error!("{error}");
        }
    }

    /// Brings the states in `topology` up to date. `request_for` says how a device should be set.
    pub fn follow(
        &mut self,
        topology: &mut Topology,
        links: &Links,
        request_for: impl Fn(&Iface) -> LinkRequest,
    ) -> Vec<Adjustment> {
        let unsettled_in = |topology: &Topology, devices: &Self| {
            let all = topology.ifaces.values().filter(|iface| iface.kind.has_device());
            let unsettled =
                all.filter(|iface| !devices.is_settled(iface, links, request_for(iface)));
            unsettled.cloned().collect::<Vec<_>>()
        };
        let mut ifaces = unsettled_in(topology, self);
        // First, since one interface's device may have been renamed to another's name.
        let mut lost: Vec<IfaceId> = self.attachments.keys().copied().collect();
        lost.retain(|id| !topology.ifaces.contains_key(id));
        lost.extend(ifaces.iter().filter(|it| self.has_lost_device(it, links)).map(|it| it.id));
        // When another program deletes the kernel datapath, only our own devices are seen to go.
        let is_ours = |id| topology.ifaces.get(id).is_some_and(|i| i.kind.is_created_by_troupe());
        if lost.iter().any(is_ours) {
            let others = self.attachments.keys().copied().filter(|id| !lost.contains(id));
            let released: Vec<_> = others.filter(|&id| !self.table.has_device(id)).collect();
            lost.extend(released);
        }
        if !lost.is_empty() {
            lost.into_iter().for_each(|id| self.detach(id));
            ifaces = unsettled_in(topology, self);
        }

        let mut adjustments = Vec::new();
        for iface in ifaces {
            let request = request_for(&iface);
            let state = self.state_of(&iface, links, request);
            if let (Some(attachment), IfaceState::Attached(link)) =
                (self.attachments.get_mut(&iface.id), &state)
            {
                // Once only: the operator may set the device otherwise afterwards.
                let is_new = attachment.requested.replace(request) != Some(request);
                let request = LinkRequest {
                    mac: request.mac.filter(|mac| *mac != link.mac),
                    mtu: request.mtu.filter(|mtu| *mtu != link.mtu || attachment.arrival.is_none()),
                    up: request.up && !link.admin_up,
                };
                if is_new && link.ifindex != 0 && request != LinkRequest::default() {
                    adjustments.push(Adjustment {
                        name: iface.name.clone(),
                        ifindex: link.ifindex,
                        request,
                    });
                }
            }
            set_state(topology, &iface, state, links);
        }
        for iface in topology.ifaces.clone().values() {
            if let Some(state) = virtual_state(topology, iface) {
                set_state(topology, iface, state, links);
            }
        }
        adjustments
    }

    /// Whether nothing has happened to it since it was last followed.
    fn is_settled(&self, iface: &Iface, links: &Links, request: LinkRequest) -> bool {
        self.attachments.get(&iface.id).is_some_and(|attachment| {
            attachment.requested == Some(request)
                && !attachment.is_renamed
                && links.get(attachment.ifindex).is_some_and(|device| {
                    let link = Link { speed: iface.speed(), ..device.link };
                    (Some(device.arrival), Some(&link), &device.name)
                        == (attachment.arrival, iface.link(), &iface.name)
                })
        })
    }

    fn has_lost_device(&mut self, iface: &Iface, links: &Links) -> bool {
        let Some(attachment) = self.attachments.get(&iface.id) else { return false };
        if iface.kind.is_created_by_troupe() {
            links.by_index(attachment.ifindex).is_none() && !self.table.has_device(iface.id)
        } else {
            links.name_of(attachment.ifindex) != Some(&iface.name)
                || attachment
                    .arrival
                    .is_some_and(|at| links.arrival_of(attachment.ifindex) != Some(at))
        }
    }

    fn state_of(&mut self, iface: &Iface, links: &Links, request: LinkRequest) -> IfaceState {
        let mac = request.mac.unwrap_or_default();
        if !self.attachments.contains_key(&iface.id) {
            let device = match (&iface.kind, links.named(&iface.name)) {
                (PortType::TunnelEndpoint(endpoint), _) => Device::Tunnel(*endpoint),
                (kind, _) if kind.is_created_by_troupe() => Device::Internal { mac },
                (_, Some(link)) => Device::Existing { ifindex: link.ifindex },
                (_, None) => return IfaceState::Missing,
            };
            match self.table.attach(iface.id, &iface.name, device) {
                Ok(attached) => {
                    let attachment = Attachment {
                        ifindex: attached.ifindex,
                        arrival: None,
                        requested: None,
                        is_renamed: false,
                    };
                    self.attachments.insert(iface.id, attachment);
                    self.sources.insert(iface.id, attached.source);
                }
                Err(error) => return IfaceState::Failed(error.to_string()),
            }
        }
        let Some(attachment) = self.attachments.get_mut(&iface.id) else {
            return IfaceState::Missing;
        };
        let unseen = Link { mac, mtu: 1500, ..Link::default() };
        IfaceState::Attached(match links.by_index(attachment.ifindex) {
            Some(link) => {
                attachment.arrival = links.arrival_of(link.ifindex);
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

/// A patch port is up while it has a peer, and a tunnel while its endpoint is.
fn virtual_state(topology: &Topology, iface: &Iface) -> Option<IfaceState> {
    let carrier = match &iface.kind {
        PortType::Patch { .. } => topology.patch_peers.contains_key(&iface.id),
        PortType::Tunnel(tunnel) => {
            topology.ifaces.get(topology.endpoints.get(&tunnel.endpoint)?)?.is_up()
        }
        _ => return None,
    };
    Some(IfaceState::Attached(Link { carrier, ..*iface.link()? }))
}

fn set_state(topology: &mut Topology, iface: &Iface, state: IfaceState, links: &Links) {
    if state != iface.state {
        report(iface, &state, links);
        topology.ifaces.insert(iface.id, Arc::new(Iface { state, ..iface.clone() }));
    }
}

fn report(iface: &Iface, state: &IfaceState, links: &Links) {
    let name = &iface.name;
    if let PortType::Patch { peer } = &iface.kind
        && matches!(state, IfaceState::Attached(link) if !link.carrier)
    {
        return tracing::warn!(
            "port {name:?} is down: there is no patch port {peer:?} whose peer it is"
        );
    }
    match (iface.link(), state) {
        (_, IfaceState::Failed(reason)) => {
            tracing::error!("port {name:?} is not attached: {reason}")
        }
        (old, IfaceState::Missing) => match old.and_then(|old| links.name_of(old.ifindex)) {
            Some(new_name) => tracing::warn!(
                "port {name:?} is missing: its device was renamed to {new_name:?}; waiting for it"
            ),
            None => tracing::warn!("port {name:?} is missing: its device is gone; waiting for it"),
        },
        (None, IfaceState::Attached(link)) if iface.kind.is_created_by_troupe() || link.is_up() => {
            tracing::info!("port {name:?} is attached");
        }
        (None, IfaceState::Attached(_)) => {
            tracing::info!("port {name:?} is attached, but its link is down")
        }
        (Some(old), IfaceState::Attached(new)) if old.ifindex != 0 && new.ifindex == 0 => {
            tracing::info!("port {name:?} has moved to another network namespace");
        }
        (Some(old), IfaceState::Attached(new)) if old.ifindex != new.ifindex => {
            tracing::info!("port {name:?} is attached to a new device");
        }
        (Some(old), IfaceState::Attached(new)) if old.is_up() != new.is_up() => {
            tracing::info!("port {name:?} is {}", if new.is_up() { "up" } else { "down" });
        }
        (Some(_), IfaceState::Attached(_)) => {}
    }
}

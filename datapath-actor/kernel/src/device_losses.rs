//! Turns devices' own counters into drops. The module does not tell when a device discards a frame.

use std::collections::HashMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use troupe_config::Encapsulation;
use troupe_views::Topology;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::links::{Link, Links, Losses};

/// The lock is never held during a system call.
#[derive(Default)]
pub struct DeviceLosses(Mutex<HashMap<IfaceId, Device>>);

struct Device {
    ifindex: u32,
    /// Only for a tunnel endpoint.
    encapsulation: Option<Encapsulation>,
    recorded: Losses,
    /// Errors to come that are no loss.
    excused: u64,
}

impl DeviceLosses {
    fn devices(&self) -> MutexGuard<'_, HashMap<IfaceId, Device>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the device has counted so far was an earlier daemon's to report.
    pub fn watch(&self, iface: IfaceId, encapsulation: Option<Encapsulation>, link: &Link) {
        let device =
            Device { ifindex: link.ifindex, encapsulation, recorded: link.losses, excused: 0 };
        self.devices().insert(iface, device);
    }

    pub fn forget(&self, iface: IfaceId) {
        self.devices().remove(&iface);
    }

    /// The device is about to get a copy of a frame only to answer it with an ICMP error, which a
    /// Geneve device counts as a failure to send.
    pub fn excuse_copy(&self, endpoint: IfaceId) {
        if let Some(device) = self.devices().get_mut(&endpoint) {
            device.excused += u64::from(device.encapsulation == Some(Encapsulation::Geneve));
        }
    }

    pub fn record(&self, links: &mut Links, topology: &Topology) -> io::Result<()> {
        let watched: Vec<_> = self.devices().iter().map(|(&id, it)| (id, it.ifindex)).collect();
        for (iface, ifindex) in watched {
            let Some(Link { losses, .. }) = links.get(ifindex, None)? else { continue };
            let mut devices = self.devices();
            let Some(device) = devices.get_mut(&iface).filter(|it| it.ifindex == ifindex) else {
                continue;
            };
            let is_up = topology.ifaces.get(&iface).is_some_and(|iface| iface.is_up());
            for (reason, packets) in device.update(losses, is_up).into_iter().filter(|it| it.1 > 0)
            {
                let traffic = Traffic { packets, bytes: 0 };
                topology.drops_of(iface).record(reason, traffic, None, Time::now());
            }
        }
        Ok(())
    }
}

impl Device {
    /// Returns the drops since the last time.
    fn update(&mut self, now: Losses, is_up: bool) -> Vec<(DropReason, u64)> {
        let before = std::mem::replace(&mut self.recorded, now);
        let new = |count: fn(&Losses) -> u64| count(&now).saturating_sub(count(&before));
        if self.encapsulation.is_none() {
            let stayed_up = is_up && now.carrier_changes == before.carrier_changes;
            let reason = if stayed_up { DropReason::OutputFull } else { DropReason::OutputDown };
            return vec![(reason, new(|it| it.unsent))];
        }
        let others = new(|it| it.others + it.unsent);
        let excused = others.min(self.excused);
        self.excused -= excused;
        vec![
            (DropReason::TunnelMalformed, new(|it| it.malformed)),
            (DropReason::TunnelNoRoute, new(|it| it.unrouted)),
            (DropReason::DatapathRefused, others - excused),
        ]
    }
}

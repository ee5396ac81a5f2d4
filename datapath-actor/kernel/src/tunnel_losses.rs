//! Turns the error counters of the tunnel devices into drops of their endpoints.

use std::collections::HashMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use troupe_config::Encapsulation;
use troupe_messages::counter::Traffic;
use troupe_messages::drops::DropReason;
use troupe_messages::ids::IfaceId;
use troupe_messages::time::Time;
use troupe_messages::view::Topology;

use crate::links::{Link, Links, Losses};

/// The lock is never held during a system call.
#[derive(Default)]
pub struct TunnelLosses(Mutex<HashMap<IfaceId, Device>>);

struct Device {
    ifindex: u32,
    encapsulation: Encapsulation,
    recorded: Losses,
    /// Errors to come that are no loss.
    excused: u64,
}

impl TunnelLosses {
    fn devices(&self) -> MutexGuard<'_, HashMap<IfaceId, Device>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the device has counted so far was an earlier daemon's to report.
    pub fn watch(&self, endpoint: IfaceId, encapsulation: Encapsulation, link: &Link) {
        let device =
            Device { ifindex: link.ifindex, encapsulation, recorded: link.losses, excused: 0 };
        self.devices().insert(endpoint, device);
    }

    pub fn forget(&self, endpoint: IfaceId) {
        self.devices().remove(&endpoint);
    }

    /// The device is about to get a copy of a frame only to answer it with an ICMP error, which a
    /// Geneve device counts as a failure to send.
    pub fn excuse_copy(&self, endpoint: IfaceId) {
        if let Some(device) = self.devices().get_mut(&endpoint) {
            device.excused += u64::from(device.encapsulation == Encapsulation::Geneve);
        }
    }

    pub fn record(&self, links: &mut Links, topology: &Topology) -> io::Result<()> {
        let watched: Vec<_> = self.devices().iter().map(|(&id, it)| (id, it.ifindex)).collect();
        for (endpoint, ifindex) in watched {
            let Some(Link { losses, .. }) = links.get(ifindex, None)? else { continue };
            let mut devices = self.devices();
            let Some(device) = devices.get_mut(&endpoint).filter(|it| it.ifindex == ifindex) else {
                continue;
            };
            let before = std::mem::replace(&mut device.recorded, losses);
            let others = losses.others.saturating_sub(before.others);
            let excused = others.min(device.excused);
            device.excused -= excused;
            for (reason, packets) in [
                (DropReason::TunnelMalformed, losses.malformed.saturating_sub(before.malformed)),
                (DropReason::TunnelNoRoute, losses.unrouted.saturating_sub(before.unrouted)),
                (DropReason::DatapathRefused, others - excused),
            ] {
                if packets > 0 {
                    topology.drops_of(endpoint).record(
                        reason,
                        Traffic { packets, bytes: 0 },
                        None,
                        Time::now(),
                    );
                }
            }
        }
        Ok(())
    }
}

//! Turns the kernel's counters into drops: each port's lost upcalls, and what its device discards.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use troupe_config::Encapsulation;
use troupe_links::{LinkInfo, LinkStatistics, Links};
use troupe_views::Topology;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::instance::Instance;
use crate::netlink::Channel;
use crate::stats;

/// What has been recorded so far. The port table owns it.
pub struct Losses {
    devices: HashMap<IfaceId, Device>,
    /// By vport number and device. `None` after a respawn, when the totals so far are recorded already.
    upcalls: Option<HashMap<(u32, u32), u64>>,
}

struct Device {
    ifindex: u32,
    /// Only a tunnel endpoint has one.
    encapsulation: Option<Encapsulation>,
    recorded: LinkStatistics,
    /// Errors to come that are no loss.
    excused: u64,
}

impl Losses {
    pub fn new(instance: &Instance) -> Self {
        let is_first = !instance.has_had_ports.swap(true, Relaxed);
        Self { devices: HashMap::new(), upcalls: is_first.then(HashMap::new) }
    }

    /// What the device has counted so far was an earlier daemon's to report.
    pub fn watch(&mut self, iface: IfaceId, encapsulation: Option<Encapsulation>, link: &LinkInfo) {
        let device =
            Device { ifindex: link.ifindex, encapsulation, recorded: link.statistics, excused: 0 };
        self.devices.insert(iface, device);
    }

    pub fn forget(&mut self, iface: IfaceId) {
        self.devices.remove(&iface);
    }

    pub fn record(
        &mut self,
        instance: &Instance,
        channel: &mut Channel,
        links: &mut Links,
        topology: &Topology,
    ) -> io::Result<()> {
        let record = |iface, reason, packets| {
            if packets > 0 {
                topology.drops_of(iface).record(
                    reason,
                    Traffic { packets, bytes: 0 },
                    None,
                    Time::now(),
                );
            }
        };
        let has_lost_upcalls = stats::read(instance, channel)?.lost > 0;
        let vports = if has_lost_upcalls { instance.vports(channel).list()? } else { Vec::new() };
        let mut totals = HashMap::new();
        for vport in vports.iter().filter(|it| topology.ifaces.contains_key(&IfaceId(it.number))) {
            let (place, total) = ((vport.number, vport.ifindex), vport.lost_upcalls);
            if let Some(before) = &self.upcalls {
                // A smaller total is that of a new vport.
                let known = before.get(&place).filter(|&&known| known <= total).unwrap_or(&0);
                record(IfaceId(vport.number), DropReason::ReceiveOverflow, total - known);
            }
            totals.insert(place, total);
        }
        self.upcalls = Some(totals);

        for (&iface, device) in &mut self.devices {
            let Some(link) = links.get(device.ifindex, None)? else { continue };
            let copies = instance.icmp_copies.remove(&iface).map_or(0, |(_, count)| count);
            // A Geneve device counts each of those as a failure to send.
            if device.encapsulation == Some(Encapsulation::Geneve) {
                device.excused += copies;
            }
            let is_up = topology.ifaces.get(&iface).is_some_and(|iface| iface.is_up());
            device
                .update(link.statistics, is_up)
                .into_iter()
                .for_each(|(reason, packets)| record(iface, reason, packets));
        }
        Ok(())
    }
}

impl Device {
    /// Returns the drops since the last time.
    fn update(&mut self, now: LinkStatistics, is_up: bool) -> Vec<(DropReason, u64)> {
        let before = std::mem::replace(&mut self.recorded, now);
        let new = |count: fn(&LinkStatistics) -> u64| count(&now).saturating_sub(count(&before));
        if self.encapsulation.is_none() {
            let stayed_up = is_up && now.carrier_changes == before.carrier_changes;
            let reason = if stayed_up { DropReason::OutputFull } else { DropReason::OutputDown };
            return vec![(reason, new(|it| it.tx_dropped))];
        }
        let others = new(|it| {
            (it.tx_errors + it.rx_dropped).saturating_sub(it.tx_carrier_errors) + it.tx_dropped
        });
        let excused = others.min(self.excused);
        self.excused -= excused;
        vec![
            // A GRE device counts a CRC error for every packet with a checksum, and the daemon receives those.
            (DropReason::TunnelMalformed, new(|it| it.rx_errors.saturating_sub(it.rx_crc_errors))),
            (DropReason::TunnelNoRoute, new(|it| it.tx_carrier_errors)),
            (DropReason::DatapathRefused, others - excused),
        ]
    }
}

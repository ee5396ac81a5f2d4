//! Learning packets: the RARPs that teach the upstream switch where our stations are.

use std::cmp::Reverse;
use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use troupe_config::VlanConfig;
use troupe_views::{BondView, LEARNING_PACKET_MARK, MacView, Station};
use troupe_vocabulary::flow::ethertype;
use troupe_vocabulary::time::Time;
use troupe_vocabulary::{MacAddr, MacKey};

/// Each is a broadcast that comes back on the other members. At this pace a default-sized table
/// is taught in about a quarter of a second, and a burst fits any receive queue.
const BURST: usize = 64;
const BURST_INTERVAL: Duration = Duration::from_millis(1);
const MIN_FRAME_LEN: usize = 60;

/// The stations that the bond speaks for, those that sent most recently first.
pub fn local_stations(macs: &MacView, bond: &BondView, vlan: &VlanConfig) -> Vec<Station> {
    let mut entries = macs.entries(Some(bond.bridge));
    entries.retain(|(key, entry)| entry.port != bond.port && vlan.carries(key.vlan));
    entries.sort_by_cached_key(|(_, entry)| Reverse(entry.activity.last_used()));
    entries.into_iter().map(|(key, _)| Station { vlan: key.vlan, mac: key.mac }).collect()
}

/// A station may have migrated while its packet was queued.
pub fn is_local(macs: &MacView, bond: &BondView, Station { vlan, mac }: Station) -> bool {
    macs.port_of(&MacKey { bridge: bond.bridge, vlan, mac }).is_some_and(|port| port != bond.port)
}

pub fn packet(station: Station, vlan: &VlanConfig) -> Vec<u8> {
    const ETHERNET_IPV4_REVERSE_REQUEST: [u8; 8] = [0, 1, 0x08, 0, 6, 4, 0, 3];
    let mac = station.mac.0;
    let mut frame = [MacAddr::BROADCAST.0, mac].concat();
    if let Some(vid) = vlan.wire_vid(station.vlan) {
        frame.extend([ethertype::VLAN.to_be_bytes(), vid.to_be_bytes()].as_flattened());
    }
    frame.extend(ethertype::RARP.to_be_bytes());
    frame.extend(ETHERNET_IPV4_REVERSE_REQUEST);
    frame.extend([&mac[..], &[0; 4], &mac, &LEARNING_PACKET_MARK.to_be_bytes()].concat());
    frame.resize(MIN_FRAME_LEN, 0);
    frame
}

/// The stations that wait for their packet, each once: no more than the MAC table holds.
#[derive(Debug, Default)]
pub struct Queue {
    stations: VecDeque<Station>,
    next_burst: Time,
}

impl Queue {
    pub fn add(&mut self, stations: &[Station]) {
        let waiting: HashSet<_> = self.stations.iter().copied().collect();
        self.stations.extend(stations.iter().filter(|station| !waiting.contains(station)));
    }

    pub fn take_burst(&mut self, now: Time) -> Vec<Station> {
        if self.deadline().is_none_or(|due| now < due) {
            return Vec::new();
        }
        self.next_burst = now + BURST_INTERVAL;
        self.stations.drain(..self.stations.len().min(BURST)).collect()
    }

    pub fn deadline(&self) -> Option<Time> {
        (!self.stations.is_empty()).then_some(self.next_burst)
    }
}

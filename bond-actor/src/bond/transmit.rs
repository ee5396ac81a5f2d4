//! The frames that a bond sends of its own accord.

use std::mem::take;

use troupe_views::{LacpStatus, Station};
use troupe_vocabulary::time::Time;

use super::{Bond, Frame};
use crate::{lacp, learning};

impl Bond {
    /// To be called after each change has been published, and at the deadline.
    pub fn transmit(&mut self, now: Time) -> Vec<Frame> {
        let mut frames = take(&mut self.marker_responses);
        for member in &mut self.view.members {
            let pdu = member.lacp.as_mut().and_then(|port| lacp::port::transmit(port, now));
            frames.extend(pdu.map(|pdu| (member.iface, pdu.to_frame(member.mac))));
        }
        self.queue_learning_packets(now);
        for station in self.learning.take_burst(now) {
            frames.extend(self.learning_packet(station, now));
        }
        frames
    }

    /// An LACP partner learns addresses on the aggregate, and needs no teaching.
    fn teaches(&self) -> bool {
        let view = &self.view;
        view.settings.learning_packets
            && view.members.len() > 1
            && view.lacp != LacpStatus::Negotiated
            && view.active.is_some()
    }

    fn queue_learning_packets(&mut self, now: Time) {
        let buckets = take(&mut self.to_teach);
        if buckets.is_empty() || !self.teaches() {
            return;
        }
        let mut stations = learning::local_stations(&self.macs, &self.view, &self.spec.vlan);
        stations.retain(|station| buckets.contains(&station.bucket(self.view.settings.hash_basis)));
        self.learning.add(&stations);
        buckets.into_iter().for_each(|number| self.begin_learning_packets(number, now));
    }

    fn learning_packet(&mut self, station: Station, now: Time) -> Option<Frame> {
        let (view, vlan) = (&self.view, &self.spec.vlan);
        let is_still_ours =
            vlan.carries(station.vlan) && learning::is_local(&self.macs, view, station);
        if !(is_still_ours && self.teaches()) {
            return None;
        }
        let frame = learning::packet(station, vlan);
        let member = if view.balance.uses_buckets() {
            let number = station.bucket(view.settings.hash_basis);
            view.bucket(number).mark_heard(now);
            self.record_taught(number, station);
            self.view.bucket(number).member?
        } else {
            view.active?
        };
        self.view.counters.learning_packets += 1;
        Some((member, frame))
    }
}

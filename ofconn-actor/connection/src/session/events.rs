//! What the peer is told unasked.

use std::sync::Arc;

use troupe_ofwire::Event;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::Role;
use troupe_vocabulary::time::Time;

use super::Session;

/// Events other than packet-ins are never dropped, so a peer that lets this much wait is closed.
/// It holds the flow-removed messages of about 300,000 rules.
const MAX_UNREAD_BYTES: usize = 32 << 20;

impl Session {
    pub fn set_role(&mut self, role: Role) {
        self.role = role;
    }

    pub(super) fn wants_events(&self) -> bool {
        !self.identity.is_management || self.config.miss_send_len != 0
    }

    fn wants(&self, event: &Event) -> bool {
        self.is_open() && self.wanted.wants(event, self.dialect, self.role)
    }

    pub fn tell(&mut self, events: &[Event]) {
        for event in events {
            if !self.wants(event) {
                continue;
            }
            if self.channel.queued_bytes() > MAX_UNREAD_BYTES {
                self.switch().metrics.stuck_peers.increment(1);
                return self.abort("the peer left too many messages unread");
            }
            event.encode(self.channel.output(), self.dialect);
        }
    }

    pub fn queue_packet_ins(&mut self, packets: Vec<(IfaceId, Arc<Event>)>, now: Time) {
        let switch = Arc::clone(self.switch());
        for (iface, event) in packets {
            let Event::PacketIn(packet) = &*event else { continue };
            if self.wants(&event) {
                let size = packet.frame.len();
                self.packet_ins
                    .push(iface, event, size, |iface, lost| switch.count_shed(iface, &lost, now));
                self.send_packet_ins(now);
            }
        }
    }

    pub(super) fn send_packet_ins(&mut self, now: Time) {
        while self.is_open()
            && self.channel.has_room()
            && let Some(event) = self.packet_ins.pop(now)
        {
            // The role may have changed while it waited.
            if self.wants(&event) {
                event.encode(self.channel.output(), self.dialect);
                self.switch().metrics.packet_ins_sent.increment(1);
            }
        }
    }
}

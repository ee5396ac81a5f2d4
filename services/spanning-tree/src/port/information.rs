//! What a port makes of BPDUs: the receive, protocol migration and port information machines.

use troupe_views::{PortRole, PriorityVector, TreeTimes};

use super::{MIGRATE_TIME, Origin, Port};
use crate::bpdu::{Bpdu, Message, flag};

const NUMBER_BITS: u16 = 0x0fff;

impl Port {
    pub fn receive(&mut self, bpdu: Bpdu) {
        (self.is_edge, self.timers.edge_delay) = (false, MIGRATE_TIME);
        let is_rapid = matches!(bpdu, Bpdu::Rapid(..));
        if self.rapid_bridge && self.timers.migration == 0 && self.sends_rapid != is_rapid {
            (self.sends_rapid, self.timers.migration) = (is_rapid, MIGRATE_TIME);
            // What the last neighbour agreed to does not bind this one.
            (self.agreed, self.synced, self.has_news) = (false, false, true);
        }
        match bpdu {
            Bpdu::Notification => self.got_notification = true,
            Bpdu::Config(message) | Bpdu::Rapid(PortRole::Designated, message) => {
                self.hear_offer(&message)
            }
            Bpdu::Rapid(PortRole::Disabled, _) => {}
            Bpdu::Rapid(_, message) => self.hear_answer(&message),
        }
    }

    fn hear_offer(&mut self, message: &Message) {
        let sender = |it: &PriorityVector| (it.bridge.address, it.port & NUMBER_BITS);
        let is_same_sender = sender(&message.vector) == sender(&self.vector);
        if is_same_sender && self.origin == Origin::Mine {
            // Something beyond the port hands our own BPDUs back.
            return;
        }
        if message.vector > self.vector && !is_same_sender {
            // A worse port that goes on to forward does not hear us.
            if message.has(flag::LEARNING) {
                (self.disputed, self.agreed) = (true, false);
            }
            return;
        }
        if (message.vector, message.times) != (self.vector, self.times) {
            self.agree &=
                self.origin == Origin::Received && self.agreement_holds_for(message.vector);
            (self.agreed, self.proposing, self.synced, self.disputed) = Default::default();
            (self.vector, self.times) = (message.vector, message.times);
            (self.origin, self.reselect) = (Origin::Received, true);
        }
        self.proposed |= self.rapid_bridge && message.has(flag::PROPOSAL);
        self.note_changes(message);
        let is_fresh = self.times.message_age < self.times.max_age;
        self.timers.information = if is_fresh { 3 * u16::from(self.times.hello_time) } else { 0 };
        self.age_information();
    }

    fn hear_answer(&mut self, message: &Message) {
        if message.vector >= self.vector {
            // An agreement about another root answers an earlier proposal.
            self.agreed = self.rapid_bridge
                && self.spec.settings.point_to_point
                && message.has(flag::AGREEMENT)
                && message.vector.root == self.vector.root;
            self.proposing &= !self.agreed;
            self.note_changes(message);
        }
    }

    /// The standard lets an agreement stand for any better offer. But news of a better root can
    /// go round a ring both ways, and would open its blocked link before closing another.
    fn agreement_holds_for(&self, offer: PriorityVector) -> bool {
        offer.root == self.vector.root && offer <= self.vector
    }

    fn note_changes(&mut self, message: &Message) {
        self.got_change |= message.has(flag::CHANGE);
        self.got_change_ack |= message.has(flag::CHANGE_ACK);
    }

    pub(super) fn age_information(&mut self) {
        if self.origin == Origin::Received && self.timers.information == 0 {
            (self.origin, self.reselect) = (Origin::Aged, true);
        }
    }

    /// Makes the bridge's own offer the one on this link.
    pub fn offer(&mut self, vector: PriorityVector, times: TreeTimes) {
        if (self.origin, self.vector, self.times) == (Origin::Mine, vector, times) {
            return;
        }
        self.agreed &= self.origin == Origin::Mine && self.agreement_holds_for(vector);
        self.synced &= self.agreed;
        (self.proposing, self.proposed, self.agree) = Default::default();
        (self.origin, self.vector, self.times, self.has_news) = (Origin::Mine, vector, times, true);
    }
}

//! The port transmit machine.

use troupe_views::{PortRole, PriorityVector, TreeTimes};
use troupe_vocabulary::link::PortState;

use super::Port;
use crate::bpdu::{Bpdu, Message, flag};

impl Port {
    /// `vector` and `times` are what the bridge would offer on this port.
    pub fn transmit(&mut self, vector: PriorityVector, times: TreeTimes, hold: u8) -> Option<Bpdu> {
        let reports_change = self.timers.change != 0;
        let is_designated = self.role == PortRole::Designated;
        let speaks_unasked = is_designated || (self.role == PortRole::Root && reports_change);
        if self.timers.hello == 0 {
            self.timers.hello = times.hello_time.into();
            self.has_news |= speaks_unasked;
        }
        self.has_news &= self.spec.is_up && (self.sends_rapid || speaks_unasked);
        if !self.has_news || self.timers.hold >= hold.into() {
            return None;
        }
        let message = |flags: &[(u8, bool)]| {
            let flags = flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).sum();
            Message { flags, vector, times }
        };
        let bpdu = if self.sends_rapid {
            let flags = [
                (flag::CHANGE, reports_change),
                (flag::PROPOSAL, self.proposing),
                (flag::LEARNING, self.state >= PortState::Learning),
                (flag::FORWARDING, self.state == PortState::Forwarding),
                (flag::AGREEMENT, self.agree),
            ];
            Bpdu::Rapid(self.role, message(&flags))
        } else if is_designated {
            let flags = [(flag::CHANGE, reports_change), (flag::CHANGE_ACK, self.owes_change_ack)];
            Bpdu::Config(message(&flags))
        } else {
            Bpdu::Notification
        };
        (self.has_news, self.owes_change_ack) = (false, false);
        self.timers.hello = times.hello_time.into();
        self.timers.hold += 1;
        self.bpdus.sent += 1;
        Some(bpdu)
    }
}

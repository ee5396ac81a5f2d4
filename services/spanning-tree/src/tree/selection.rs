//! The port role selection machine.

use troupe_views::{PortRole, PriorityVector, TreeTimes};
use troupe_vocabulary::link::PortState;

use super::{Root, Tree};
use crate::port::{Origin, Port};

impl Tree {
    pub(super) fn select_roles(&mut self) {
        self.root = self.best_root();
        let (root, bridge) = (self.root, self.bridge.id);
        for (&id, port) in &mut self.ports {
            let offer = root.offer(bridge, port);
            let role = match port.origin {
                Origin::Disabled => PortRole::Disabled,
                Origin::Received if root.port == Some(id) => PortRole::Root,
                Origin::Received if port.vector <= offer => {
                    let is_ours = port.vector.bridge.address == bridge.address;
                    if is_ours { PortRole::Backup } else { PortRole::Alternate }
                }
                Origin::Received | Origin::Aged | Origin::Mine => PortRole::Designated,
            };
            if role == PortRole::Designated {
                port.offer(offer, root.times);
            }
            if !role.is_in_tree() {
                port.state = PortState::Discarding;
            }
            (port.role, port.reselect) = (role, false);
        }
    }

    fn best_root(&self) -> Root {
        let own = Root { id: self.bridge.id, cost: 0, port: None, times: self.bridge.times };
        // A way to ourselves, under whatever priority we had, is an echo of the past.
        let leads_away = |port: &Port| {
            let PriorityVector { root, bridge, .. } = port.vector;
            port.origin == Origin::Received
                && root < own.id
                && ![root.address, bridge.address].contains(&own.id.address)
        };
        let ways = self.ports.iter().filter(|(_, port)| leads_away(port)).map(|(&id, port)| {
            let cost = port.vector.cost.saturating_add(port.path_cost());
            (PriorityVector { cost, ..port.vector }, id, port)
        });
        let best = ways.min_by_key(|(vector, _, port)| (*vector, port.id()));
        best.map_or(own, |(vector, id, port)| {
            let message_age = port.times.message_age.saturating_add(1);
            let times = TreeTimes { message_age, hello_time: own.times.hello_time, ..port.times };
            Root { id: vector.root, cost: vector.cost, port: Some(id), times }
        })
    }
}

//! Handing events to the connections of their bridge.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use actix::Context;
use troupe_ofwire::{Event, PortChange};
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{FlowRemoved, PacketIn};
use troupe_vocabulary::time::Time;

use super::Manager;
use crate::connection::ConnectionMessage;
use crate::ports;

impl Manager {
    /// A connection takes its mail whatever its peer does, so no peer can stall us here.
    fn broadcast(&self, bridge: BridgeId, events: Arc<[Event]>, context: &mut Context<Self>) {
        let audience =
            self.peers_of(bridge).filter(|peer| peer.wants_events() && !events.is_empty());
        audience.for_each(|peer| {
            peer.mailbox.send(ConnectionMessage::Events(Arc::clone(&events)), context)
        });
    }

    pub(super) fn broadcast_removals(
        &self,
        bridge: BridgeId,
        rules: Vec<FlowRemoved>,
        context: &mut Context<Self>,
    ) {
        let events = rules.into_iter().map(|rule| Event::FlowRemoved(Box::new(rule)));
        self.broadcast(bridge, events.collect(), context);
    }

    pub(super) fn broadcast_all_ports(&mut self, bridge: BridgeId, context: &mut Context<Self>) {
        let known = self.bridges.get(&bridge).into_iter().flat_map(|it| it.ports.keys());
        self.broadcast_ports(bridge, known.copied().collect(), context);
    }

    /// Looks only at the ports with these numbers.
    pub(super) fn broadcast_ports(
        &mut self,
        bridge: BridgeId,
        numbers: BTreeSet<u32>,
        context: &mut Context<Self>,
    ) {
        let Some(state) = self.bridges.get_mut(&bridge) else { return };
        let views = self.kept.switch.views.snapshot();
        let mut births = (*self.kept.port_births.last()).clone();
        let (mut events, mut others) = (Vec::new(), Vec::new());
        for number in numbers {
            let iface = ports::numbered(&views, bridge, number);
            let mut known = state.ports.remove(&number);
            if let Some((_, gone)) = known.take_if(|(id, _)| iface.is_none_or(|it| it.id != *id)) {
                events.push(Event::PortStatus(PortChange::Deleted, gone));
            }
            let Some(iface) = iface else { continue };
            let port = ports::describe(&views, iface);
            match known {
                Some((_, known)) if known == port => {}
                Some(_) => others.push(Event::PortStatus(PortChange::Modified, port.clone())),
                None => {
                    births.insert(iface.id, Time::now());
                    others.push(Event::PortStatus(PortChange::Added, port.clone()));
                }
            }
            state.ports.insert(number, (iface.id, port));
        }
        // Deletions go first, since a port may have moved to another number.
        events.append(&mut others);
        self.kept.port_births.publish(births);
        self.broadcast(bridge, events.into(), context);
    }

    pub(super) fn hand_out_packet_ins(&self, packets: Vec<(BridgeId, IfaceId, PacketIn)>) {
        let mut by_bridge: BTreeMap<BridgeId, Vec<_>> = BTreeMap::new();
        for (bridge, iface, packet) in packets {
            by_bridge
                .entry(bridge)
                .or_default()
                .push((iface, Arc::new(Event::PacketIn(Box::new(packet)))));
        }
        let switch = &self.kept.switch;
        for (bridge, packets) in by_bridge {
            let mut audience = self.peers_of(bridge).filter(|peer| peer.wants_events()).peekable();
            if audience.peek().is_none() {
                switch.metrics.packet_ins_unheard.increment(packets.len() as u64);
            }
            for peer in audience {
                if !peer.mailbox.offer(ConnectionMessage::PacketIns(packets.clone())) {
                    let now = Time::now();
                    packets.iter().for_each(|(iface, event)| switch.count_shed(*iface, event, now));
                }
            }
        }
    }
}

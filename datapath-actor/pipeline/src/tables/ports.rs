//! Output to a port, the reserved ports included.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, FlowMask, STAGE_ENDS, ethertype};
use troupe_vocabulary::openflow::{PacketIn, PacketInReason, PortConfig, port};

use super::frame::{HEADERS, words};
use crate::stack::{Origin, Step, Stop, Walk};
use crate::translation::{Effect, SlowReason};
use crate::{egress, normal};

/// The steps that a packet-in counts as, since it copies the frame.
const PACKET_IN_STEPS: usize = 256;

impl Walk<'_, '_> {
    pub fn output(&mut self, number: u32) -> Step {
        // Another bridge, or a mirror, would read the key without knowing where it falls short.
        let bridge = self.context.bridge;
        if (bridge.has_patch_ports || !bridge.mirrors.is_empty()) && self.key_falls_short() {
            self.read_frame();
        }
        let in_port = self.context.flow.of_in_port;
        match number {
            port::TABLE => {
                self.begin_copy()?;
                self.push_pipeline();
            }
            port::NORMAL => return self.forward_normally(),
            port::FLOOD => return self.flood(PortConfig::NO_FLOOD),
            port::ALL => return self.flood(PortConfig::empty()),
            port::CONTROLLER => return self.send_to_controller(),
            port::IN_PORT if in_port == port::CONTROLLER => return self.send_to_controller(),
            port::IN_PORT => self.output_to(in_port),
            _ if number == in_port => self.context.drop_because(DropReason::SamePort),
            _ => self.output_to(number),
        }
        Ok(())
    }

    fn key_falls_short(&self) -> bool {
        let known = &self.tables.known;
        known.unknown != FlowMask::default()
            || known.buried_tags > 0
            || known.beneath_labels.is_some()
    }

    fn output_to(&mut self, number: u32) {
        let Some(iface) = self.iface_numbered(number) else {
            self.context.note(|| format!("there is no port {number}"));
            return self.context.drop_because(DropReason::NoOutputPort);
        };
        egress::to_iface(self.context, iface);
    }

    fn flood(&mut self, excluded: PortConfig) -> Step {
        let (bridge, topology) = (self.context.bridge, &self.context.views.topology);
        self.spend(bridge.ofports.len())?;
        self.context.depend(Dependency::PortSet(bridge.id));
        for iface in topology.ifaces_of(bridge) {
            if iface.ofport != self.context.flow.of_in_port
                && iface.is_up()
                && egress::tree_forwards(self.context, iface.port)
                && !self.tables.pipeline.port_config(iface.id).intersects(excluded)
            {
                egress::to_iface(self.context, iface);
            }
        }
        self.context.out.drop.get_or_insert(DropReason::NoOutputPort);
        Ok(())
    }

    /// The learning switch reads the Ethernet header, the outer tag and ARP for itself.
    fn forward_normally(&mut self) -> Step {
        if self.tables.known.unknown != FlowMask::default() {
            let mut read = FlowMask::default();
            (read.eth_dst, read.eth_src) = ([u8::MAX; 6], [u8::MAX; 6]);
            (read.eth_type, read.vlan_tci[0]) = (u16::MAX, u16::MAX);
            if self.context.flow.eth_type == ethertype::ARP {
                read = words(HEADERS.start..STAGE_ENDS[2]);
            }
            if self.is_unknown(&read) {
                self.read_frame();
            }
        }
        let before = self.context.out.actions.len();
        normal::forward(self.context);
        self.spend(self.context.out.actions.len() - before)
    }

    pub fn send_to_controller(&mut self) -> Step {
        match self.tell_controller()? {
            Ok(()) => self.context.note(|| "output to the controller".to_owned()),
            Err(reason) => self.context.drop_because(reason),
        }
        Ok(())
    }

    /// Makes a packet-in of each frame that this one would be on the wire, or says why not.
    pub fn tell_controller(&mut self) -> Result<Result<(), DropReason>, Stop> {
        self.spend(PACKET_IN_STEPS)?;
        let config = self.context.in_iface.map(|iface| self.tables.pipeline.port_config(iface.id));
        let is_miss =
            matches!(self.tables.origin.reason, PacketInReason::NoRule | PacketInReason::TableMiss);
        if is_miss && config.is_some_and(|config| config.contains(PortConfig::NO_PACKET_IN)) {
            return Ok(Err(DropReason::PortDisabled));
        }
        self.context.keep_uncached(SlowReason::Controller);
        let (frame, offload) = match (self.current_frame(), self.context.input.frame) {
            (Some(current), _) => current,
            (None, None) => Default::default(),
            (None, Some(_)) => return Ok(Err(DropReason::Malformed)),
        };
        let (Origin { reason, table, cookie }, context) = (self.tables.origin, &mut *self.context);
        Ok(troupe_packet::offload::finish(&frame, offload, &mut Vec::new(), |frame| {
            let message =
                PacketIn { reason, table, cookie, key: context.flow, frame: frame.to_vec() };
            let effect = Effect::PacketIn(context.bridge.id, Box::new(message));
            // Few controllers ask for these, so the frame still counts as dropped.
            if reason == PacketInReason::InvalidTtl {
                context.out.effects.push(effect);
            } else {
                context.deliver(effect, SlowReason::Controller);
            }
        }))
    }
}

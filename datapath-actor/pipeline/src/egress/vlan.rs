//! Sends a frame of some VLAN to ports, with the outer tag that each wants.

use std::sync::Arc;

use troupe_views::Port;
use troupe_vocabulary::flow::{
    Action, Dependency, Field, FlowKey, VLAN_PCP_MASK, VLAN_PRESENT, ethertype,
};

use super::{bond, output};
use crate::context::Context;

pub struct Egress {
    pub vlan: u16,
    /// The priority bits of the tags that it adds.
    pub priority: u16,
    original: FlowKey,
    /// Zero for no tag.
    current_tci: u16,
    tpid: u16,
}

impl Egress {
    pub fn new(context: &mut Context<'_>, vlan: u16) -> Self {
        let tci = context.consult(Field::VlanTci) as u16;
        let tpid = if tci == 0 { ethertype::VLAN } else { context.consult(Field::VlanTpid) as u16 };
        Self { vlan, priority: tci & VLAN_PCP_MASK, original: context.flow, current_tci: tci, tpid }
    }

    pub fn is_tagged(&self) -> bool {
        self.current_tci != 0
    }

    /// The mirrors have had the frame already.
    pub fn send(&mut self, context: &mut Context<'_>, port: &Port) {
        let tci = port.vlan.wire_vid(self.vlan).map_or(0, |vid| vid | self.priority | VLAN_PRESENT);
        self.retag(context, tci);
        let ifaces = &context.views.topology.ifaces;
        if port.is_bonded() {
            bond::send(context, port, self.vlan);
        } else if let Some(iface) = port.members.first().and_then(|member| ifaces.get(member)) {
            output::send(context, iface);
        }
    }

    /// Those of `ports` that a flood reaches and that are `wanted`, in the order to send in.
    pub fn flood_ports<'a>(
        &self,
        context: &mut Context<'a>,
        ports: impl IntoIterator<Item = &'a Arc<Port>>,
        wanted: impl Fn(&Context<'a>, &Port) -> bool,
    ) -> Vec<&'a Arc<Port>> {
        context.depend(Dependency::PortSet(context.bridge.id));
        let can_take = |port: &&'a Arc<Port>| {
            port.vlan.carries(self.vlan)
                && context.views.topology.is_port_up(port)
                && !context.bridge.is_mirror_output(port.id)
                && output::tree_forwards(context, port.id)
                && wanted(context, port)
        };
        let mut ports: Vec<_> = ports.into_iter().filter(can_take).collect();
        if context.bridge.settings.features.spanning_tree.is_some() {
            context.note(|| "ports that the spanning tree blocks are left out".to_owned());
        }
        // So that the tag changes at most once.
        ports.sort_by_key(|port| port.vlan.wire_vid(self.vlan).is_some() != self.is_tagged());
        ports
    }

    /// Leaves the frame as it was found.
    pub fn restore(mut self, context: &mut Context<'_>) {
        self.retag(context, self.original.vlan_tci[0]);
    }

    fn retag(&mut self, context: &mut Context<'_>, tci: u16) {
        if tci == self.current_tci {
            return;
        }
        if self.is_tagged() {
            context.out.actions.push(Action::PopVlan);
        }
        if tci != 0 {
            context.out.actions.push(Action::PushVlan { tpid: self.tpid, tci });
        }
        self.current_tci = tci;
        context.flow = self.key_with(tci);
    }

    /// What a bridge behind a patch port would read from the frame.
    fn key_with(&self, tci: u16) -> FlowKey {
        let mut key = self.original;
        let ([outer, inner], [outer_tpid, inner_tpid]) = (key.vlan_tci, key.vlan_tpid);
        (key.vlan_tci, key.vlan_tpid) = match (outer, tci) {
            (0, 0) => ([0, 0], [0, 0]),
            (0, _) => ([tci, 0], [self.tpid, 0]),
            (_, 0) => ([inner, 0], [inner_tpid, 0]),
            _ => ([tci, inner], [outer_tpid, inner_tpid]),
        };
        key
    }
}

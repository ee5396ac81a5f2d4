//! Sends a frame of some VLAN to ports, with the outer tag that each wants.

use troupe_views::Port;
use troupe_vocabulary::flow::{Action, Field, FlowKey, VLAN_PCP_MASK, VLAN_PRESENT, ethertype};

use crate::context::Context;
use crate::{bond, mirror, openflow, spanning_tree};

pub struct Egress {
    pub vlan: u16,
    /// Whether a mirror is sending.
    pub is_copy: bool,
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
        Self {
            vlan,
            is_copy: false,
            priority: tci & VLAN_PCP_MASK,
            original: context.flow,
            current_tci: tci,
            tpid,
        }
    }

    pub fn is_tagged(&self) -> bool {
        self.current_tci != 0
    }

    pub fn send(&mut self, context: &mut Context<'_>, port: &Port) {
        // Now, while the VLAN is known: an untagged port's wire shows only a customer's tag.
        if !context.bridge.mirrors.is_empty() && can_send(context, port) {
            mirror::copy_leaving(context, port, self);
        }
        let tci = port.vlan.wire_vid(self.vlan).map_or(0, |vid| vid | self.priority | VLAN_PRESENT);
        self.retag(context, tci);
        let mirrored = std::mem::replace(&mut context.mirrored, u32::MAX);
        let ifaces = &context.views.topology.ifaces;
        if port.is_bonded() {
            bond::send(context, port, self.vlan);
        } else if let Some(iface) = port.members.first().and_then(|member| ifaces.get(member)) {
            openflow::output_if_forwarding(context, iface);
        }
        context.mirrored = mirrored;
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

fn can_send(context: &Context<'_>, port: &Port) -> bool {
    context.views.topology.is_port_up(port)
        && spanning_tree::forwards(context, port.id)
        && port.members.iter().any(|&iface| openflow::forwards_to(context, iface))
}

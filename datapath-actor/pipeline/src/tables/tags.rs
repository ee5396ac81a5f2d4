//! VLAN tags. A push or a pop moves the tags within the key, so it first consults them all.

use troupe_vocabulary::flow::{Action, Field, FlowMask, VLAN_PRESENT, ethertype};
use troupe_vocabulary::openflow::{OfField, Prerequisite};

use super::frame::{ABOVE_ETHERNET, words};
use crate::stack::Walk;

pub fn tag_bits(from: usize) -> FlowMask {
    let mut mask = FlowMask::default();
    mask.vlan_tci[from..].fill(u16::MAX);
    mask.vlan_tpid[from..].fill(u16::MAX);
    mask
}

impl Walk<'_, '_> {
    /// The new tag starts as a copy of the outer one.
    pub fn push_vlan(&mut self, tpid: u16) {
        self.take_over(tag_bits(0));
        let flow = &mut self.context.flow;
        let tci = flow.vlan_tci[0] | VLAN_PRESENT;
        self.tables.known.buried_tags += usize::from(flow.vlan_tci[1] != 0);
        flow.vlan_tci = [tci, flow.vlan_tci[0]];
        flow.vlan_tpid = [tpid, flow.vlan_tpid[0]];
        self.context.out.actions.push(Action::PushVlan { tpid, tci });
    }

    pub fn pop_vlan(&mut self) {
        if !self.has(Prerequisite::Vlan) {
            return;
        }
        self.take_over(tag_bits(0));
        let flow = &mut self.context.flow;
        flow.vlan_tci = [flow.vlan_tci[1], 0];
        flow.vlan_tpid = [flow.vlan_tpid[1], 0];
        self.context.out.actions.push(Action::PopVlan);
        if self.tables.known.buried_tags > 0 {
            self.tables.known.buried_tags -= 1;
            self.forget(&tag_bits(1));
        } else if self.context.flow.vlan_tci[0] != 0 && self.may_have_another_tag() {
            let mut lost = words(ABOVE_ETHERNET);
            lost.add(Field::EthType);
            lost.add_mask(&tag_bits(1));
            self.forget(&lost);
        }
    }

    fn may_have_another_tag(&self) -> bool {
        matches!(self.context.flow.eth_type, ethertype::VLAN | ethertype::QINQ)
    }

    /// Sets a part of the outer tag, adding one if there is none.
    pub fn write_tag(&mut self, field: OfField, value: u16) {
        let (shift, bits) = (field.location().1, field.all_bits() as u16);
        self.write_tci((value & bits) << shift | VLAN_PRESENT, bits << shift | VLAN_PRESENT);
    }

    /// The bit that says whether there is a tag can be written too.
    pub fn write_tci(&mut self, value: u16, bits: u16) {
        let before = self.consult(Field::VlanTci) as u16;
        let tci = before & !bits | value;
        if tci & VLAN_PRESENT == 0 {
            return self.pop_vlan();
        }
        if before == 0 {
            self.push_vlan(ethertype::VLAN);
        }
        if tci == self.context.flow.vlan_tci[0] {
            return;
        }
        let tpid = self.consult(Field::VlanTpid) as u16;
        self.context.flow.vlan_tci[0] = tci;
        let actions = &mut self.context.out.actions;
        match actions[self.tables.first_action..].last_mut() {
            Some(Action::PushVlan { tci: pushed, .. }) => *pushed = tci,
            _ => actions.extend([Action::PopVlan, Action::PushVlan { tpid, tci }]),
        }
    }
}

//! MPLS labels and backbone headers.
//!
//! A push or a pop moves the entries of a stack within the key, so it first consults them all.

use troupe_packet::{ETHERNET_HEADER_LEN, VLAN_TAG_LEN};
use troupe_vocabulary::flow::{Action, Field, FlowMask, MAX_MPLS_LABELS, VLAN_PCP_MASK, ethertype};
use troupe_vocabulary::openflow::{OfField, Prerequisite};

use super::frame::{ABOVE_ETHERNET, HEADERS, words};
use super::tags::tag_bits;
use crate::stack::Walk;

const BOTTOM: u32 = 0x100;
const LABEL_LEN: usize = 4;
const SERVICE_ID: u128 = 0xff_ffff;

fn label_bits(from: usize) -> FlowMask {
    let mut mask = FlowMask::default();
    mask.mpls_lse[from..].fill(u32::MAX);
    mask
}

impl Walk<'_, '_> {
    /// The new label starts as a copy of the outer one, or else with IP's time to live.
    pub fn push_mpls(&mut self, ethertype: u16) {
        let lse = if self.has(Prerequisite::Mpls) {
            self.consult(Field::MplsLse) as u32 & !BOTTOM
        } else {
            self.read_bits(OfField::IpTtl, u128::MAX).unwrap_or(0) as u32 | BOTTOM
        };
        self.push_label(ethertype, lse);
    }

    fn push_label(&mut self, ethertype: u16, lse: u32) {
        if self.context.flow.is_mpls() {
            self.rely_on(label_bits(0));
        } else {
            self.context.flow.mpls_lse.fill(0);
            self.tables.known.beneath_labels = Some(self.context.flow.eth_type);
        }
        self.mark_written(&label_bits(0));
        let flow = &mut self.context.flow;
        flow.mpls_lse.rotate_right(1);
        (flow.mpls_lse[0], flow.eth_type) = (lse, ethertype);
        self.context.out.actions.push(Action::PushMpls { ethertype, lse });
    }

    pub fn pop_mpls(&mut self, ethertype: u16) {
        if !self.has(Prerequisite::Mpls) {
            return;
        }
        self.take_over(label_bits(0));
        let flow = &mut self.context.flow;
        let bottom = flow.mpls_lse.iter().position(|lse| lse & BOTTOM != 0);
        (flow.mpls_lse[0], flow.eth_type) = (0, ethertype);
        flow.mpls_lse.rotate_left(1);
        self.context.out.actions.push(Action::PopMpls { ethertype });
        match (bottom, flow.is_mpls()) {
            (Some(1..), true) => {}
            (None, true) => self.forget(&label_bits(MAX_MPLS_LABELS - 1)),
            (Some(0), _) if self.tables.known.beneath_labels == Some(ethertype) => {
                self.tables.known.beneath_labels = None;
            }
            _ => {
                self.tables.known.beneath_labels = None;
                self.forget(&words(ABOVE_ETHERNET));
            }
        }
    }

    /// The type and the time to live of what the outer label carries, if that is a label or IP.
    fn beneath_outer_label(&mut self) -> Option<(u16, u8)> {
        if !self.has(Prerequisite::Mpls) {
            return None;
        }
        self.rely_on(label_bits(0));
        let flow = &self.context.flow;
        if flow.mpls_lse[0] & BOTTOM == 0 {
            return Some((flow.eth_type, flow.mpls_lse[1] as u8));
        }
        let frame = self.read_frame()?;
        let tags = self.context.flow.vlan_tci.iter().filter(|&&tci| tci != 0).count();
        let payload = frame.get(ETHERNET_HEADER_LEN + tags * VLAN_TAG_LEN + LABEL_LEN..)?;
        match payload.first()? >> 4 {
            4 => Some((ethertype::IPV4, *payload.get(8)?)),
            6 => Some((ethertype::IPV6, *payload.get(7)?)),
            _ => None,
        }
    }

    pub fn copy_ttl_out(&mut self) {
        // A label that was just pushed onto IP needs no look at the frame.
        let ttl =
            if matches!(self.tables.known.beneath_labels, Some(ethertype::IPV4 | ethertype::IPV6))
                && self.consult_bits(Field::MplsLse, BOTTOM.into()) != 0
            {
                Some(self.consult(Field::NwTtl))
            } else {
                self.beneath_outer_label().map(|(_, ttl)| ttl.into())
            };
        ttl.into_iter().for_each(|ttl| self.write_any(&[OfField::MplsTtl], ttl));
    }

    /// A datapath can only change the outer header, so the label comes off for a moment.
    pub fn copy_ttl_in(&mut self) {
        let Some((inner_type, _)) = self.beneath_outer_label() else { return };
        let (outer_type, lse) = (self.context.flow.eth_type, self.context.flow.mpls_lse[0]);
        self.pop_mpls(inner_type);
        self.write_any(&[OfField::MplsTtl, OfField::IpTtl], (lse as u8).into());
        self.push_label(outer_type, lse);
    }

    /// The new tag starts with the outer VLAN tag's priority and any backbone tag's service.
    pub fn push_pbb(&mut self) {
        let priority = self.consult_bits(Field::VlanTci, VLAN_PCP_MASK.into()) as u32;
        let itag =
            priority << 16 | self.read_bits(OfField::PbbIsid, SERVICE_ID).unwrap_or(0) as u32;
        let mut replaced = words(ABOVE_ETHERNET);
        replaced.add_mask(&tag_bits(0));
        self.mark_written(&replaced);
        let flow = &mut self.context.flow;
        replaced.used_words().for_each(|(word, bits)| flow.words_mut()[word] &= !bits);
        (flow.eth_type, flow.pbb_itag) = (ethertype::PBB, itag);
        (self.tables.known.buried_tags, self.tables.known.beneath_labels) = (0, None);
        self.context.out.actions.push(Action::PushPbb { itag });
    }

    pub fn pop_pbb(&mut self) {
        if self.has(Prerequisite::Pbb) {
            self.context.out.actions.push(Action::PopPbb);
            self.forget(&words(HEADERS));
        }
    }
}

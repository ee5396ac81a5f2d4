//! Reading and writing single fields.

use troupe_vocabulary::flow::{Action, Field, FlowMask, STAGE_ENDS};
use troupe_vocabulary::openflow::{OfField, Subfield};

use super::frame::{ABOVE_ETHERNET, words};
use crate::stack::Walk;

impl Walk<'_, '_> {
    /// `None` if the frame lacks the field.
    pub fn read(&mut self, source: Subfield) -> Option<u128> {
        Some((self.read_bits(source.field, source.mask())?) >> source.offset)
    }

    pub fn read_bits(&mut self, field: OfField, bits: u128) -> Option<u128> {
        if !self.has(field.prerequisite()) {
            return None;
        }
        let (member, shift) = field.location();
        self.consult_bits(member, (bits & field.all_bits()) << shift);
        Some(field.get(&self.context.flow) & bits)
    }

    /// Writes whichever of the fields the frame has.
    pub fn write_any(&mut self, fields: &[OfField], value: u128) {
        fields.iter().for_each(|&field| self.write(field, value, u128::MAX));
    }

    /// Does nothing if the frame lacks the field.
    pub fn write(&mut self, field: OfField, value: u128, mask: u128) {
        if !self.has(field.prerequisite()) {
            return;
        }
        let (member, shift) = field.location();
        let mask = mask & field.all_bits();
        let (bits, shifted) = (mask << shift, (value & mask) << shift);
        match member {
            Field::VlanTci => return self.write_tci(shifted as u16, bits as u16),
            Field::OfInPort => {
                field.set(&mut self.context.flow, value, mask);
                return self.enter_by(self.context.flow.of_in_port);
            }
            Field::Register { .. }
            | Field::TunId
            | Field::TunSrc
            | Field::TunDst
            | Field::TunIpv6Src
            | Field::TunIpv6Dst => {}
            _ => self.context.out.actions.push(Action::set(member, shifted, bits)),
        }
        member.set_masked(&mut self.context.flow, shifted, bits);
        let mut written = FlowMask::default();
        written.add_bits(member, bits);
        self.mark_written(&written);
        self.forget_what_follows(field, written);
    }

    /// Some fields say how the bytes after them are read.
    fn forget_what_follows(&mut self, field: OfField, written: FlowMask) {
        let mut lost = FlowMask::default();
        match field {
            OfField::EthType => lost = words(ABOVE_ETHERNET),
            OfField::MplsBos => lost.mpls_lse[1..].fill(u32::MAX),
            OfField::IpProto => {
                lost = words(STAGE_ENDS[2]..STAGE_ENDS[3]);
                [Field::ArpSha, Field::ArpTha].into_iter().for_each(|field| lost.add(field));
            }
            OfField::Icmpv6Type | OfField::Icmpv6Code => {
                [Field::NdTarget, Field::ArpSha, Field::ArpTha]
                    .into_iter()
                    .for_each(|field| lost.add(field));
            }
            // The option may not be there, which the key cannot tell from an address of zero.
            OfField::NdSll | OfField::NdTll => lost = written,
            _ => return,
        }
        self.tables.known.beneath_labels = None;
        self.forget(&lost);
    }
}

use troupe_vocabulary::flow::{VLAN_PRESENT, VLAN_VID_MASK, ethertype};
use troupe_vocabulary::openflow::OfAction::{self, *};
use troupe_vocabulary::openflow::{FieldValue, Match, OfField, Prerequisite, port};

use super::{kind, nicira, old};
use crate::buffer::{Out, Put};
use crate::header::Dialect;
use crate::oxm::{self, Naming};

/// `pattern` is the rule's match, which says what an OpenFlow 1.0 action means in later versions.
pub fn put_list<'a>(
    out: &'a mut Out,
    dialect: Dialect,
    pattern: &Match,
    actions: &[OfAction],
) -> &'a mut Out {
    if dialect.is_1_0() {
        return out.each(actions, |out, action| put_1_0(out, 0, action));
    }
    let mut is_tagged = Prerequisite::Vlan.is_met_by(pattern);
    out.each(actions, |out, action| {
        let is_old = matches!(
            action,
            SetVlanVid(_) | SetVlanPcp(_) | SetTpSrc(_) | SetTpDst(_) | Enqueue { .. }
        );
        if is_old && dialect.is_stored {
            return put_1_0(out, old::STORED, action);
        }
        match action {
            SetVlanVid(_) | SetVlanPcp(_) if !is_tagged => {
                put_standard(out, pattern, &PushVlan(ethertype::VLAN));
                is_tagged = true;
            }
            PushVlan(_) => is_tagged = true,
            PopVlan => is_tagged = false,
            _ => {}
        }
        put_standard(out, pattern, action)
    })
}

fn put_standard<'a>(out: &'a mut Out, pattern: &Match, action: &OfAction) -> &'a mut Out {
    let set = |out, field, value: u16| {
        put_standard(out, pattern, &OfAction::set_field(field, value.into()))
    };
    let transport = |fields: [OfField; 3]| {
        let met = fields.into_iter().find(|field| field.prerequisite().is_met_by(pattern));
        met.unwrap_or(fields[0])
    };
    match *action {
        Output { port, max_len } => out.element(kind::OUTPUT, |out| out.u32(port).u16(max_len)),
        CopyTtlOut => out.element(kind::COPY_TTL_OUT, |out| out),
        CopyTtlIn => out.element(kind::COPY_TTL_IN, |out| out),
        SetMplsTtl(ttl) => out.element(kind::SET_MPLS_TTL, |out| out.u8(ttl)),
        DecMplsTtl => out.element(kind::DEC_MPLS_TTL, |out| out),
        PushVlan(tpid) => out.element(kind::PUSH_VLAN, |out| out.u16(tpid)),
        PopVlan => out.element(kind::POP_VLAN, |out| out),
        PushMpls(ethertype) => out.element(kind::PUSH_MPLS, |out| out.u16(ethertype)),
        PopMpls(ethertype) => out.element(kind::POP_MPLS, |out| out.u16(ethertype)),
        SetQueue(queue) => out.element(kind::SET_QUEUE, |out| out.u32(queue)),
        Group(group) => out.element(kind::GROUP, |out| out.u32(group)),
        SetNwTtl(ttl) => out.element(kind::SET_NW_TTL, |out| out.u8(ttl)),
        DecNwTtl => out.element(kind::DEC_NW_TTL, |out| out),
        PushPbb(ethertype) => out.element(kind::PUSH_PBB, |out| out.u16(ethertype)),
        PopPbb => out.element(kind::POP_PBB, |out| out),
        SetField(ref write) if write.is_whole() => {
            out.element(kind::SET_FIELD, |out| oxm::put_entry(out, Naming::Oxm, write))
        }
        SetVlanVid(vid) => set(out, OfField::VlanVid, vid | VLAN_PRESENT),
        SetVlanPcp(pcp) => set(out, OfField::VlanPcp, pcp.into()),
        SetTpSrc(number) => {
            set(out, transport([OfField::TcpSrc, OfField::UdpSrc, OfField::SctpSrc]), number)
        }
        SetTpDst(number) => {
            set(out, transport([OfField::TcpDst, OfField::UdpDst, OfField::SctpDst]), number)
        }
        Enqueue { port, queue } => out
            .each([SetQueue(queue), OfAction::output(port)], |out, part| {
                put_standard(out, pattern, &part)
            }),
        _ => nicira::put(out, action),
    }
}

/// What neither OpenFlow 1.0 nor Nicira has, such as PBB, is left out.
fn put_1_0<'a>(out: &'a mut Out, base: u16, action: &OfAction) -> &'a mut Out {
    match *action {
        Output { port, max_len } => {
            out.element(old::OUTPUT, |out| out.u16(port::narrow(port)).u16(max_len))
        }
        Enqueue { port, queue } => {
            out.element(base + old::ENQUEUE, |out| out.u16(port::narrow(port)).zeros(6).u32(queue))
        }
        SetVlanVid(vid) => out.element(base + old::SET_VLAN_VID, |out| out.u16(vid)),
        SetVlanPcp(pcp) => out.element(base + old::SET_VLAN_PCP, |out| out.u8(pcp)),
        SetTpSrc(number) => out.element(base + old::SET_TP_SRC, |out| out.u16(number)),
        SetTpDst(number) => out.element(base + old::SET_TP_DST, |out| out.u16(number)),
        PopVlan => out.element(old::STRIP_VLAN, |out| out),
        SetField(ref write) if write.is_whole() => {
            let FieldValue { field, value, .. } = **write;
            let (number, value, bytes) = match field {
                OfField::VlanVid => (old::SET_VLAN_VID, value & u128::from(VLAN_VID_MASK), 2),
                OfField::VlanPcp => (old::SET_VLAN_PCP, value, 1),
                OfField::EthSrc => (old::SET_DL_SRC, value, 6),
                OfField::EthDst => (old::SET_DL_DST, value, 6),
                OfField::Ipv4Src => (old::SET_NW_SRC, value, 4),
                OfField::Ipv4Dst => (old::SET_NW_DST, value, 4),
                OfField::IpDscp => (old::SET_NW_TOS, value << 2, 1),
                OfField::IpTos => (old::SET_NW_TOS, value, 1),
                OfField::TcpSrc | OfField::UdpSrc => (old::SET_TP_SRC, value, 2),
                OfField::TcpDst | OfField::UdpDst => (old::SET_TP_DST, value, 2),
                _ => return nicira::put(out, action),
            };
            out.element(number, |out| out.uint(value, bytes))
        }
        _ => nicira::put(out, action),
    }
}

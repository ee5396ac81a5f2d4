use troupe_vocabulary::flow::{VLAN_PRESENT, VLAN_VID_MASK, ethertype};
use troupe_vocabulary::openflow::OfAction::{self, *};
use troupe_vocabulary::openflow::{GROUP_MAX, OfError, OfField, port};

use super::{EXPERIMENTER, kind, nicira, old};
use crate::Result;
use crate::buffer::{Reader, require};
use crate::header::{Dialect, NICIRA};
use crate::oxm::FieldHeader;

/// No port ever has a number that OpenFlow 1.0 cannot show.
const HIGHEST_PORT: u32 = 0xfeff;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Tables,
    PacketOut,
}

pub fn read_list(bytes: &[u8], dialect: Dialect, place: Place) -> Result<Box<[OfAction]>> {
    let mut list = Reader::new(bytes, OfError::BadActionLength);
    let mut actions = Vec::with_capacity(1);
    while !list.is_empty() {
        let (number, mut body) = list.element()?;
        let action = match number {
            EXPERIMENTER => {
                require(body.u32()? == NICIRA, OfError::BadActionExperimenter)?;
                nicira::read(&mut body)?
            }
            _ if dialect.is_1_0() => read_1_0(number, &mut body)?,
            old::STORED.. if dialect.is_stored => read_1_0(number - old::STORED, &mut body)?,
            _ => read_standard(number, &mut body)?,
        };
        // Only padding may be left.
        require(body.len() < 8, OfError::BadActionLength)?;
        check(&action, place)?;
        actions.push(action);
    }
    Ok(actions.into())
}

fn read_standard(number: u16, body: &mut Reader) -> Result<OfAction> {
    Ok(match number {
        kind::OUTPUT => Output { port: body.u32()?, max_len: body.u16()? },
        kind::COPY_TTL_OUT => CopyTtlOut,
        kind::COPY_TTL_IN => CopyTtlIn,
        kind::SET_MPLS_TTL => SetMplsTtl(body.u8()?),
        kind::DEC_MPLS_TTL => DecMplsTtl,
        kind::PUSH_VLAN => PushVlan(body.u16()?),
        kind::POP_VLAN => PopVlan,
        kind::PUSH_MPLS => PushMpls(body.u16()?),
        kind::POP_MPLS => PopMpls(body.u16()?),
        kind::SET_QUEUE => SetQueue(body.u32()?),
        kind::GROUP => Group(body.u32()?),
        kind::SET_NW_TTL => SetNwTtl(body.u8()?),
        kind::DEC_NW_TTL => DecNwTtl,
        kind::SET_FIELD => read_set_field(body, false)?,
        kind::PUSH_PBB => PushPbb(body.u16()?),
        kind::POP_PBB => PopPbb,
        _ => return Err(OfError::BadActionType),
    })
}

fn read_1_0(number: u16, body: &mut Reader) -> Result<OfAction> {
    Ok(match number {
        old::OUTPUT => Output { port: port::widen(body.u16()?), max_len: body.u16()? },
        old::SET_VLAN_VID => SetVlanVid(body.u16()?),
        old::SET_VLAN_PCP => SetVlanPcp(body.u8()?),
        old::STRIP_VLAN => PopVlan,
        old::SET_DL_SRC => OfAction::set_field(OfField::EthSrc, body.uint(6)?),
        old::SET_DL_DST => OfAction::set_field(OfField::EthDst, body.uint(6)?),
        old::SET_NW_SRC => OfAction::set_field(OfField::Ipv4Src, body.uint(4)?),
        old::SET_NW_DST => OfAction::set_field(OfField::Ipv4Dst, body.uint(4)?),
        old::SET_NW_TOS => {
            let tos = body.uint(1)?;
            require(tos & !OfField::IpTos.all_bits() == 0, OfError::BadArgument)?;
            OfAction::set_field(OfField::IpDscp, tos >> 2)
        }
        old::SET_TP_SRC => SetTpSrc(body.u16()?),
        old::SET_TP_DST => SetTpDst(body.u16()?),
        old::ENQUEUE => Enqueue { port: port::widen(body.u16()?), queue: body.skip(6)?.u32()? },
        _ => return Err(OfError::BadActionType),
    })
}

pub(super) fn read_set_field(body: &mut Reader, may_mask: bool) -> Result<OfAction> {
    let header = FieldHeader::read(body).map_err(as_set_error)?;
    let write = header.read_value(body).map_err(as_set_error)?;
    require(body.len() < 8, OfError::BadSetLength)?;
    require(write.field.is_writable(), OfError::BadSetType)?;
    require(may_mask || !header.has_mask, OfError::BadSetArgument)?;
    let clears_presence = (write.mask & !write.value) as u16 & VLAN_PRESENT != 0;
    require(write.field != OfField::VlanVid || !clears_presence, OfError::BadSetArgument)?;
    Ok(SetField(Box::new(write)))
}

/// A fault in an action's field, as the action's.
pub(super) fn as_set_error(error: OfError) -> OfError {
    match error {
        OfError::BadField => OfError::BadSetType,
        OfError::BadValue | OfError::BadWildcards => OfError::BadSetArgument,
        _ => OfError::BadSetLength,
    }
}

fn check(action: &OfAction, place: Place) -> Result<()> {
    let argument = |is_valid| require(is_valid, OfError::BadArgument);
    match *action {
        Output { port: port::TABLE, .. } => require(place == Place::PacketOut, OfError::BadOutPort),
        Output { port, .. } => require(
            matches!(port, 1..=HIGHEST_PORT | port::IN_PORT..=port::LOCAL),
            OfError::BadOutPort,
        ),
        Enqueue { port, queue } => {
            let is_port = matches!(port, 1..=HIGHEST_PORT | port::IN_PORT | port::LOCAL);
            require(is_port, OfError::BadOutPort)?;
            check(&SetQueue(queue), place)
        }
        // A port has only its default queue.
        SetQueue(queue) => require(queue == 0, OfError::BadQueue),
        Group(group) => require(group <= GROUP_MAX, OfError::BadOutGroup),
        PushVlan(tpid) => argument(matches!(tpid, ethertype::VLAN | ethertype::QINQ)),
        PushMpls(kind) => argument(matches!(kind, ethertype::MPLS | ethertype::MPLS_MULTICAST)),
        PushPbb(kind) => argument(kind == ethertype::PBB),
        SetVlanVid(vid) => argument(vid <= VLAN_VID_MASK),
        SetVlanPcp(pcp) => argument(pcp < 8),
        _ => Ok(()),
    }
}

//! How OXM and NXM name a field, and one entry of either.

use troupe_vocabulary::flow::REGISTER_COUNT;
use troupe_vocabulary::openflow::OfField::{self, *};
use troupe_vocabulary::openflow::{FieldValue, OfError};

use crate::Result;
use crate::buffer::{Out, Put, Reader, require};
use crate::header::ONF;

const NXM_0: u16 = 0;
const NXM_1: u16 = 1;
const BASIC: u16 = 0x8000;
/// The ONF's fields are the only ones known in this class.
const EXPERIMENTER: u16 = 0xffff;

/// The basic fields, by number.
pub const BASIC_FIELDS: [OfField; 40] = [
    InPort, InPhyPort, Metadata, EthDst, EthSrc, EthType, VlanVid, VlanPcp, IpDscp, IpEcn, IpProto,
    Ipv4Src, Ipv4Dst, TcpSrc, TcpDst, UdpSrc, UdpDst, SctpSrc, SctpDst, Icmpv4Type, Icmpv4Code,
    ArpOp, ArpSpa, ArpTpa, ArpSha, ArpTha, Ipv6Src, Ipv6Dst, Ipv6Label, Icmpv6Type, Icmpv6Code,
    NdTarget, NdSll, NdTll, MplsLabel, MplsTc, MplsBos, PbbIsid, TunId, Ipv6Exthdr,
];
const NXM_0_FIELDS: [OfField; 18] = [
    InPort16, EthDst, EthSrc, EthType, VlanTci, IpTos, IpProto, Ipv4Src, Ipv4Dst, TcpSrc, TcpDst,
    UdpSrc, UdpDst, Icmpv4Type, Icmpv4Code, ArpOp, ArpSpa, ArpTpa,
];
const NXM_1_FIELDS: [OfField; 17] = [
    TunId, ArpSha, ArpTha, Ipv6Src, Ipv6Dst, Icmpv6Type, Icmpv6Code, NdTarget, NdSll, NdTll,
    IpFrag, Ipv6Label, IpEcn, IpTtl, MplsTtl, TunSrc, TunDst,
];
const REGISTERS: [OfField; REGISTER_COUNT] = {
    let mut registers = [Reg(0); REGISTER_COUNT];
    let mut index = 0;
    while index < REGISTER_COUNT {
        registers[index] = Reg(index as u8);
        index += 1;
    }
    registers
};

/// Runs of consecutive numbers: the class, the first number and the fields. OXM's come first.
const RUNS: [(u16, u8, &[OfField]); 8] = [
    (BASIC, 0, &BASIC_FIELDS),
    (BASIC, 41, &[PbbUca]),
    (EXPERIMENTER, 42, &[TcpFlags]),
    (NXM_0, 0, &NXM_0_FIELDS),
    (NXM_1, 0, &REGISTERS),
    (NXM_1, 16, &NXM_1_FIELDS),
    (NXM_1, 34, &[TcpFlags]),
    (NXM_1, 109, &[TunIpv6Src, TunIpv6Dst]),
];

/// The fields that only an extension or OpenFlow 1.4 can match, less other names for basic ones.
pub fn further_fields() -> impl Iterator<Item = OfField> + Clone {
    [PbbUca, IpFrag, IpTtl, MplsTtl, TcpFlags, TunSrc, TunDst, TunIpv6Src, TunIpv6Dst]
        .into_iter()
        .chain(REGISTERS)
}

/// Which name to use for a field that has two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Oxm,
    Nxm,
}

fn width(field: OfField) -> usize {
    match field {
        Ipv6Label | MplsLabel => 4,
        _ => field.bits().div_ceil(8) as usize,
    }
}

pub fn is_maskable(field: OfField) -> bool {
    !matches!(
        field,
        InPort
            | InPort16
            | InPhyPort
            | EthType
            | VlanPcp
            | IpDscp
            | IpTos
            | IpEcn
            | IpProto
            | IpTtl
            | Icmpv4Type
            | Icmpv4Code
            | Icmpv6Type
            | Icmpv6Code
            | ArpOp
            | MplsLabel
            | MplsTc
            | MplsBos
            | MplsTtl
            | PbbUca
    )
}

pub struct FieldHeader {
    pub field: OfField,
    pub has_mask: bool,
}

impl FieldHeader {
    pub fn read(reader: &mut Reader) -> Result<Self> {
        let (class, tag, mut length) = (reader.u16()?, reader.u8()?, usize::from(reader.u8()?));
        if class == EXPERIMENTER {
            require(reader.u32()? == ONF, OfError::BadField)?;
            length = length.saturating_sub(4);
        }
        let mut runs = RUNS.iter().filter(|run| run.0 == class);
        let field = runs.find_map(|run| run.2.get(usize::from((tag >> 1).checked_sub(run.1)?)));
        let header = Self { field: *field.ok_or(OfError::BadField)?, has_mask: tag & 1 != 0 };
        require(length == header.payload_len(), OfError::BadField)?;
        Ok(header)
    }

    fn payload_len(&self) -> usize {
        width(self.field) << usize::from(self.has_mask)
    }

    pub fn put<'a>(&self, out: &'a mut Out, naming: Naming) -> &'a mut Out {
        let mut names = RUNS.iter().filter_map(|&(class, first, fields)| {
            Some((class, first + fields.iter().position(|&field| field == self.field)? as u8))
        });
        let name = if naming == Naming::Oxm { names.next() } else { names.next_back() };
        // Every field has a name, as the round-trip tests show.
        let (class, number) = name.unwrap_or_default();
        out.u16(class).u8(number << 1 | u8::from(self.has_mask));
        match class {
            EXPERIMENTER => out.u8(self.payload_len() as u8 + 4).u32(ONF),
            _ => out.u8(self.payload_len() as u8),
        }
    }

    /// Reads what follows the header.
    pub fn read_value(&self, reader: &mut Reader) -> Result<FieldValue> {
        let field = self.field;
        let value = reader.uint(width(field))?;
        let mask = if self.has_mask { reader.uint(width(field))? } else { u128::MAX };
        require(value & !mask == 0, OfError::BadWildcards)?;
        require(value & !field.all_bits() == 0, OfError::BadValue)?;
        Ok(FieldValue { field, value, mask: mask & field.all_bits() })
    }
}

pub fn put_entry<'a>(out: &'a mut Out, naming: Naming, entry: &FieldValue) -> &'a mut Out {
    let &FieldValue { field, value, mask } = entry;
    let has_mask = mask != field.all_bits();
    FieldHeader { field, has_mask }.put(out, naming).uint(value, width(field));
    if has_mask { out.uint(mask, width(field)) } else { out }
}

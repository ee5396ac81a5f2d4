//! OpenFlow 1.0's fixed match.

use troupe_vocabulary::flow::{VLAN_PRESENT, VLAN_VID_MASK};
use troupe_vocabulary::openflow::Match;
use troupe_vocabulary::openflow::OfField::{self, *};

use crate::Result;
use crate::buffer::{Out, Put, Reader};
use crate::pattern::match_untagged;

pub const ALL_WILDCARDS: u32 = (1 << 22) - 1;
const UNTAGGED: u128 = 0xffff;

enum Wildcard {
    Bit(u32),
    /// Six bits from here up count the address's ignored low bits.
    Count(u32),
}
use Wildcard::{Bit, Count};

/// A member of the match. It stands for the first of `fields` whose prerequisite is met, and is
/// ignored if there is none.
struct Member {
    offset: usize,
    bytes: usize,
    wildcard: Wildcard,
    fields: &'static [OfField],
}

const fn member(
    offset: usize,
    bytes: usize,
    wildcard: Wildcard,
    fields: &'static [OfField],
) -> Member {
    Member { offset, bytes, wildcard, fields }
}

const LEN: usize = 40;
const MEMBERS: [Member; 12] = [
    member(4, 2, Bit(0), &[InPort16]),
    member(6, 6, Bit(2), &[EthSrc]),
    member(12, 6, Bit(3), &[EthDst]),
    member(18, 2, Bit(1), &[VlanVid]),
    member(20, 1, Bit(20), &[VlanPcp]),
    member(22, 2, Bit(4), &[EthType]),
    member(24, 1, Bit(21), &[IpTos]),
    member(25, 1, Bit(5), &[IpProto, ArpOp]),
    member(28, 4, Count(8), &[Ipv4Src, ArpSpa]),
    member(32, 4, Count(14), &[Ipv4Dst, ArpTpa]),
    member(36, 2, Bit(6), &[TcpSrc, UdpSrc, SctpSrc, Icmpv4Type, Icmpv6Type]),
    member(38, 2, Bit(7), &[TcpDst, UdpDst, SctpDst, Icmpv4Code, Icmpv6Code]),
];

/// Also says whether nothing was wildcarded, which gives a rule the highest priority.
pub fn read(message: &mut Reader) -> Result<(Match, bool)> {
    let start = *message;
    let wildcards = message.u32()?;
    message.skip(LEN - 4)?;
    let mut pattern = Match::default();
    for member in &MEMBERS {
        let mask = match member.wildcard {
            Bit(bit) if wildcards >> bit & 1 != 0 => continue,
            Bit(_) => u128::MAX,
            Count(shift) => u128::MAX << (wildcards >> shift & 0x3f),
        };
        let value = { start }.skip(member.offset)?.uint(member.bytes)?;
        if member.fields == [VlanPcp] && pattern.get(VlanVid).is_none() {
            pattern.set(VlanVid, VLAN_PRESENT.into(), VLAN_PRESENT.into());
        }
        match member.fields.iter().find(|field| field.prerequisite().is_met_by(&pattern)) {
            Some(VlanVid) if value == UNTAGGED => match_untagged(&mut pattern),
            Some(VlanVid) => pattern.set(VlanVid, value | u128::from(VLAN_PRESENT), mask),
            Some(&field) => pattern.set(field, value, mask),
            None => {}
        }
    }
    Ok((pattern, wildcards & ALL_WILDCARDS == 0))
}

/// What the fixed match cannot say is shown as a wildcard.
pub fn put<'a>(out: &'a mut Out, pattern: &Match) -> &'a mut Out {
    let start = out.len();
    let mut wildcards = 0u32;
    out.u32(0);
    for member in &MEMBERS {
        let matched = member.fields.iter().find_map(|&field| Some((field, pattern.get(field)?)));
        let (field, (value, mask)) = matched.unwrap_or((InPort, (0, 0)));
        let value = match member.wildcard {
            Bit(bit) if mask != field.all_bits() => {
                wildcards |= 1 << bit;
                0
            }
            Bit(_) if field == VlanVid && value == 0 => UNTAGGED,
            Bit(_) if field == VlanVid => value & u128::from(VLAN_VID_MASK),
            Bit(_) => value,
            Count(shift) => {
                let ignored = 32 - (mask as u32).leading_ones();
                wildcards |= if ignored == 32 { 0x3f } else { ignored } << shift;
                value >> ignored << ignored
            }
        };
        out.zeros(start + member.offset - out.len()).uint(value, member.bytes);
    }
    out[start..start + 4].copy_from_slice(&wildcards.to_be_bytes());
    out
}

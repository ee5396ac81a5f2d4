//! Decides whether the module can match what a decision rested on, and writes that match.
//!
//! The module must never catch a frame that troupe's own key would have told apart. So every bit
//! of the mask has to be one of two kinds:
//!
//! - the module's key has the bit, with the value that troupe read; or
//! - the bit is in a header that no matching frame has, so it is zero in all of them.
//!
//! A module that parses more than troupe only adds attributes, which go back unchanged and
//! wildcarded. One that parses less fails the test just when the difference matters.

use troupe_vocabulary::flow::Field::{self, *};
use troupe_vocabulary::flow::{
    FRAG_LATER, FlowKey, FlowMask, MAX_MPLS_LABELS, MAX_VLAN_TAGS, VLAN_PRESENT, ethertype,
    ip_proto,
};

use super::headers::Header;
use super::key::{read_key, read_mask};
use super::tunnel;
use crate::abi::{self, key};
use crate::netlink::{Attributes, Writer};

const MPLS_BOTTOM: u32 = 0x100;
/// Neighbour solicitation and advertisement.
const DISCOVERY_TYPES: [u16; 2] = [135, 136];
/// More than any module parses. It bounds the recursion.
const MAX_NESTING: usize = 8;

/// A match that the module can express.
#[derive(Debug)]
pub struct Match<'a> {
    kernel_key: &'a [u8],
    /// With its prerequisites, and without the headers that the flow's frames lack.
    pub mask: FlowMask,
}

impl<'a> Match<'a> {
    /// `kernel_key` and `key` describe the same frame.
    pub fn new(kernel_key: &'a [u8], key: &FlowKey, mask: &FlowMask) -> Option<Self> {
        let mut mask = *mask;
        mask.add(EthType);
        // Bits that decide nothing need no prerequisites, and those in turn rule out more bits.
        mask.remove_mask(&always_zero(key, &mask));
        mask.add_prerequisites(key);
        mask.remove_mask(&always_zero(key, &mask));
        let theirs = read_key(kernel_key)?;
        let is_sound = theirs.present.contains(&mask)
            && theirs.value.agrees_with(key, &mask)
            && theirs.value.vlan_tpid == key.vlan_tpid
            && !has_tag_cut_short(key)
            && !may_hide_a_protocol(key, &mask);
        is_sound.then_some(Self { kernel_key, mask })
    }

    pub fn write_key(&self, out: &mut Writer) {
        write_key_level(out, self.kernel_key, 0);
    }

    pub fn write_mask(&self, out: &mut Writer) {
        self.write_mask_level(out, self.kernel_key, 0);
    }

    /// A mask has the form of its key.
    fn write_mask_level(&self, out: &mut Writer, key_level: &[u8], depth: usize) {
        let mask = &self.mask;
        // An 802.2 key has no type, and says so by an exact mask for it.
        out.put(key::ETHERTYPE, &[0xff; 2]);
        for (kind, payload) in Attributes(key_level) {
            match kind {
                key::IN_PORT => out.put_u32(kind, u32::MAX),
                key::RECIRC_ID => out.put_u32(kind, u32::MAX),
                key::TUNNEL => tunnel::write_mask(out, payload, mask),
                key::DP_HASH if mask.dp_hash != 0 => out.put_u32(kind, mask.dp_hash),
                key::VLAN => {
                    let bits = mask.vlan_tci.get(depth).unwrap_or(&VLAN_PRESENT);
                    out.put(kind, &bits.to_be_bytes());
                }
                key::ENCAP if depth < MAX_NESTING => {
                    out.nest(kind, |out| self.write_mask_level(out, payload, depth + 1));
                }
                key::MPLS if mask.mpls_lse == [0; MAX_MPLS_LABELS] => {}
                key::MPLS => {
                    let labels = mask.mpls_lse.map(u32::to_be_bytes);
                    let labels = labels.as_flattened();
                    out.put(kind, labels.get(..payload.len()).unwrap_or(labels));
                }
                _ => self.write_header_mask(out, kind),
            }
        }
    }

    fn write_header_mask(&self, out: &mut Writer, kind: u16) {
        let Some(header) = Header::of(kind) else { return };
        let bits = header.compose(|field| match field.get(&self.mask) {
            // Other tools want a whole field to be all ones.
            bits if bits == field.all_bits() && field != Ipv6Label => u128::MAX,
            bits => bits,
        });
        if bits.iter().any(|&byte| byte != 0) {
            out.put(kind, &bits[..header.len]);
        }
    }
}

/// The module reports such a tag in a form that it does not take back. One that parses a single
/// tag cannot tell it from a whole one.
fn has_tag_cut_short(key: &FlowKey) -> bool {
    matches!(key.eth_type, ethertype::VLAN | ethertype::QINQ) && key.vlan_tci.contains(&0)
}

/// Kernels differ on how much of an IPv6 extension header must be there to name the next one, and
/// report "no next header" where they give up. Frames with that value are decided one by one.
fn may_hide_a_protocol(key: &FlowKey, mask: &FlowMask) -> bool {
    const NO_NEXT_HEADER: u8 = 59;
    key.eth_type == ethertype::IPV6
        && mask.nw_proto != 0
        && (key.nw_proto ^ NO_NEXT_HEADER) & mask.nw_proto == 0
}

fn write_key_level(out: &mut Writer, attributes: &[u8], depth: usize) {
    for (kind, payload) in Attributes(attributes) {
        match kind {
            key::ENCAP if depth < MAX_NESTING => {
                out.nest(kind, |out| write_key_level(out, payload, depth + 1));
            }
            key::TUNNEL => tunnel::write_key(out, payload),
            // The module reports no label if the stack is cut short or wildcarded, yet wants one.
            key::MPLS if payload.is_empty() => out.put_u32(kind, 0),
            _ => out.put(kind, payload),
        }
    }
}

/// Reads a flow's match back. The mask has every bit that is the same in all its frames.
pub fn read_match(kernel_key: &[u8], kernel_mask: &[u8]) -> Option<(FlowKey, FlowMask)> {
    // An earlier version's flows would let Geneve's control messages and critical options through.
    let tunnel_mask = Attributes(kernel_mask).get(key::TUNNEL).unwrap_or_default();
    if Attributes(kernel_key).get(key::TUNNEL).is_some() {
        Attributes(tunnel_mask).get(abi::tunnel::OAM)?;
    }
    let (key, mut mask) = (read_key(kernel_key)?.value, read_mask(kernel_mask)?);
    if mask.eth_type == u16::MAX {
        mask.add_mask(&always_zero(&key, &mask));
    }
    Some((key, mask))
}

/// The bits that are zero in every frame that has `key`'s type and tags, and agrees with it under
/// `mask`.
fn always_zero(key: &FlowKey, mask: &FlowMask) -> FlowMask {
    let mut possible = FlowMask::default();
    let mut allow = |fields: &[Field]| fields.iter().for_each(|&field| possible.add(field));
    allow(&[InPort, RecircId, DpHash, EthDst, EthSrc, EthType]);
    allow(tunnel::fields_of(key));
    match key.eth_type {
        ethertype::IPV4 => allow(&[NwSrc, NwDst]),
        ethertype::IPV6 => allow(&[Ipv6Src, Ipv6Dst, Ipv6Label, Ipv6Exthdr]),
        ethertype::ARP | ethertype::RARP => allow(&[NwSrc, NwDst, ArpOp, ArpSha, ArpTha]),
        ethertype::PBB => allow(&[PbbItag]),
        _ => {}
    }
    if key.is_ip() {
        allow(&[NwProto, NwTos, NwTtl, NwFrag]);
        allow_transport(key, mask, &mut possible);
    }
    // Larger opcodes are read as zero.
    possible.arp_op &= 0xff;
    for depth in (0..MAX_VLAN_TAGS).filter(|&depth| key.vlan_tci[depth] != 0) {
        (possible.vlan_tci[depth], possible.vlan_tpid[depth]) = (u16::MAX, u16::MAX);
    }
    if key.is_mpls() {
        let is_last =
            |&depth: &usize| key.mpls_lse[depth] & mask.mpls_lse[depth] & MPLS_BOTTOM != 0;
        let last = (0..MAX_MPLS_LABELS).find(is_last).unwrap_or(MAX_MPLS_LABELS - 1);
        possible.mpls_lse[..=last].fill(u32::MAX);
    }
    possible.words_mut().iter_mut().for_each(|word| *word = !*word);
    possible
}

fn allow_transport(key: &FlowKey, mask: &FlowMask, possible: &mut FlowMask) {
    if key.nw_frag & mask.nw_frag & FRAG_LATER != 0 {
        return;
    }
    let is_ipv6 = key.eth_type == ethertype::IPV6;
    let may_be = |protocol: u8| (key.nw_proto ^ protocol) & mask.nw_proto == 0;
    if [ip_proto::TCP, ip_proto::UDP, ip_proto::SCTP].into_iter().any(may_be) {
        (possible.tp_src, possible.tp_dst) = (u16::MAX, u16::MAX);
    }
    if may_be(ip_proto::TCP) {
        possible.add(TcpFlags);
    }
    if may_be(if is_ipv6 { ip_proto::ICMPV6 } else { ip_proto::ICMP }) {
        possible.tp_src |= 0xff;
        possible.tp_dst |= 0xff;
        if is_ipv6 && DISCOVERY_TYPES.iter().any(|kind| (key.tp_src ^ kind) & mask.tp_src == 0) {
            [NdTarget, ArpSha, ArpTha].into_iter().for_each(|field| possible.add(field));
        }
    }
}

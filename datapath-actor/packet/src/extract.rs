//! Reads a frame's flow key.
//!
//! Odd frames are read as the Linux openvswitch module reads them, so that both datapaths give a
//! frame the same key: a header counts if the frame holds all of it, whatever its version, its
//! checksum or the length that IP claims.

use troupe_vocabulary::flow::{
    FRAG_ANY, FRAG_LATER, FlowKey, MAX_VLAN_TAGS, STAGE_ENDS, VLAN_PRESENT, ethertype, ip_proto,
};

use crate::bytes::{array, be16, be32, header};
use crate::{ADDRESSES_LEN, VLAN_TAG_LEN, ipv6};

/// Below this, the type field is an 802.3 length.
const FIRST_ETHERTYPE: u16 = 0x0600;
/// Ethernet, IPv4, and the lengths of their addresses.
const ARP_FOR_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];
const MPLS_BOTTOM: u32 = 0x100;

/// Where a frame's headers are.
#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    /// Just after the Ethernet type.
    pub network: usize,
    /// Whether the IP or ARP header is whole.
    pub has_network: bool,
    /// The byte that names the transport protocol.
    pub protocol: usize,
    /// Present if the transport header is of a known kind, and whole.
    pub transport: Option<usize>,
    /// An IPv6 routing header names the final destination, which checksums then cover.
    pub is_source_routed: bool,
    /// The source and target link-layer addresses of neighbour discovery.
    pub link_addresses: [Option<usize>; 2],
}

impl Layout {
    pub fn ethertype(&self) -> Option<usize> {
        self.network.checked_sub(2)
    }
}

/// Fills the header fields of `key`, which must be zero, and leaves its metadata alone.
#[inline]
pub fn extract(frame: &[u8], key: &mut FlowKey) {
    parse(frame, key);
}

/// The key of a frame that actions may have changed, with the metadata of its earlier key.
pub fn extract_again(frame: &[u8], earlier: &FlowKey) -> FlowKey {
    let mut key = *earlier;
    key.words_mut()[STAGE_ENDS[0]..].fill(0);
    parse(frame, &mut key);
    key
}

fn parse(frame: &[u8], key: &mut FlowKey) -> Layout {
    let mut layout = Layout::default();
    // A header that is cut short ends the parse, and what was read before it stands.
    let _ = ethernet(frame, key, &mut layout);
    layout
}

/// The key and the layout of a frame.
pub fn survey(frame: &[u8]) -> (FlowKey, Layout) {
    let mut key = FlowKey::default();
    let layout = parse(frame, &mut key);
    (key, layout)
}

pub fn is_vlan(ethertype: u16) -> bool {
    matches!(ethertype, ethertype::VLAN | ethertype::QINQ)
}

fn ethernet(frame: &[u8], key: &mut FlowKey, layout: &mut Layout) -> Option<()> {
    let mut at = ADDRESSES_LEN;
    let mut eth_type = be16(frame, at)?;
    key.eth_dst = array(frame, 0)?;
    key.eth_src = array(frame, 6)?;
    for depth in 0..MAX_VLAN_TAGS {
        if !is_vlan(eth_type) {
            break;
        }
        let Some(inner_type) = be16(frame, at + VLAN_TAG_LEN) else { break };
        key.vlan_tpid[depth] = eth_type;
        key.vlan_tci[depth] = be16(frame, at + 2)? | VLAN_PRESENT;
        eth_type = inner_type;
        at += VLAN_TAG_LEN;
    }
    at += 2;
    if eth_type < FIRST_ETHERTYPE {
        eth_type = ethertype::NONE;
        if let Some([0xaa, 0xaa, _, 0, 0, 0, high @ 6..=255, low]) = array(frame, at) {
            eth_type = u16::from_be_bytes([high, low]);
            at += 8;
        }
    }
    key.eth_type = eth_type;
    layout.network = at;
    match eth_type {
        ethertype::IPV4 => ipv4(frame, key, layout),
        ethertype::IPV6 => ipv6::parse(frame, key, layout),
        ethertype::ARP | ethertype::RARP => arp(frame, key, layout),
        ethertype::MPLS | ethertype::MPLS_MULTICAST => mpls(frame, at, key),
        ethertype::PBB => be32(frame, at).map(|itag| key.pbb_itag = itag),
        _ => None,
    }
}

fn mpls(frame: &[u8], at: usize, key: &mut FlowKey) -> Option<()> {
    for (depth, entry) in key.mpls_lse.iter_mut().enumerate() {
        *entry = be32(frame, at + 4 * depth)?;
        if *entry & MPLS_BOTTOM != 0 {
            break;
        }
    }
    Some(())
}

fn arp(frame: &[u8], key: &mut FlowKey, layout: &mut Layout) -> Option<()> {
    let arp = header(frame, layout.network, 28).filter(|arp| arp.starts_with(&ARP_FOR_IPV4))?;
    layout.has_network = true;
    key.arp_op = be16(arp, 6).filter(|&opcode| opcode <= 0xff).unwrap_or(0);
    key.arp_sha = array(arp, 8)?;
    key.nw_src = be32(arp, 14)?;
    key.arp_tha = array(arp, 18)?;
    key.nw_dst = be32(arp, 24)?;
    Some(())
}

fn ipv4(frame: &[u8], key: &mut FlowKey, layout: &mut Layout) -> Option<()> {
    const MORE_FRAGMENTS: u16 = 0x2000;
    const FRAGMENT_OFFSET: u16 = 0x1fff;

    let len = usize::from(frame.get(layout.network)? & 0x0f) * 4;
    let ip = header(frame, layout.network, len).filter(|ip| ip.len() >= 20)?;
    layout.has_network = true;
    layout.protocol = layout.network + 9;
    key.nw_tos = ip[1];
    key.nw_ttl = ip[8];
    key.nw_proto = ip[9];
    key.nw_src = be32(ip, 12)?;
    key.nw_dst = be32(ip, 16)?;
    let fragment = be16(ip, 6)?;
    if fragment & FRAGMENT_OFFSET != 0 {
        key.nw_frag = FRAG_ANY | FRAG_LATER;
        return None;
    }
    if fragment & MORE_FRAGMENTS != 0 {
        key.nw_frag = FRAG_ANY;
    }
    transport(frame, layout.network + len, ip_proto::ICMP, key, layout)
}

/// `icmp` is the number of this IP version's ICMP.
#[inline]
pub fn transport(
    frame: &[u8],
    at: usize,
    icmp: u8,
    key: &mut FlowKey,
    layout: &mut Layout,
) -> Option<()> {
    let ports = |header: &[u8]| be16(header, 0).zip(be16(header, 2));
    (key.tp_src, key.tp_dst) = match key.nw_proto {
        ip_proto::TCP => {
            let tcp =
                header(frame, at, tcp_header_len(frame, at)?).filter(|tcp| tcp.len() >= 20)?;
            key.tcp_flags = be16(tcp, 12)? & 0x0fff;
            ports(tcp)?
        }
        ip_proto::UDP => ports(header(frame, at, 8)?)?,
        ip_proto::SCTP => ports(header(frame, at, 12)?)?,
        protocol if protocol == icmp => {
            let [kind, code, ..] = array::<8>(frame, at)?;
            (kind.into(), code.into())
        }
        _ => return None,
    };
    layout.transport = Some(at);
    Some(())
}

#[inline]
pub fn tcp_header_len(frame: &[u8], at: usize) -> Option<usize> {
    frame.get(at + 12).map(|byte| usize::from(byte >> 4) * 4)
}

//! The attributes of the kernel's key notation, in the order in which they are written.

use troupe_vocabulary::flow::Field::*;
use troupe_vocabulary::flow::{
    FRAG_LATER, FlowKey, VLAN_PCP_MASK, VLAN_VID_MASK, ethertype, ip_proto,
};

use super::value::Style::*;
use super::value::{Member, part, whole};

const NEIGHBOUR_SOLICITATION: u16 = 135;
const NEIGHBOUR_ADVERTISEMENT: u16 = 136;

#[derive(Clone, Copy)]
pub struct Attribute {
    pub name: &'static str,
    /// Whether a frame with this key has the header.
    pub applies: fn(&FlowKey) -> bool,
    /// A lone member has no name.
    pub members: &'static [Member],
}

impl Attribute {
    /// The members that the mask has bits of.
    pub fn arguments(&self, key: &FlowKey, mask: &FlowKey) -> String {
        let members = self.members.iter().filter_map(|member| member.format(key, mask));
        members.collect::<Vec<_>>().join(",")
    }

    pub fn format(&self, key: &FlowKey, mask: &FlowKey) -> Option<String> {
        let arguments = self.arguments(key, mask);
        (!arguments.is_empty()).then(|| format!("{}({arguments})", self.name))
    }
}

const fn attribute(
    name: &'static str,
    applies: fn(&FlowKey) -> bool,
    members: &'static [Member],
) -> Attribute {
    Attribute { name, applies, members }
}

fn carries(key: &FlowKey, protocol: u8) -> bool {
    key.is_ip() && key.nw_proto == protocol && key.nw_frag & FRAG_LATER == 0
}

fn is_icmpv6(key: &FlowKey) -> bool {
    key.eth_type == ethertype::IPV6 && carries(key, ip_proto::ICMPV6)
}

pub const METADATA: &[Attribute] = &[
    attribute("recirc_id", |_| true, &[whole("", RecircId, Hex)]),
    attribute("dp_hash", |key| key.recirc_id != 0, &[whole("", DpHash, Hex)]),
    attribute(
        "tunnel",
        |key| [TunId, TunSrc, TunDst, TunIpv6Src, TunIpv6Dst].iter().any(|it| it.get(key) != 0),
        &[
            whole("tun_id", TunId, Hex),
            whole("src", TunSrc, Ipv4),
            whole("dst", TunDst, Ipv4),
            whole("ipv6_src", TunIpv6Src, Ipv6),
            whole("ipv6_dst", TunIpv6Dst, Ipv6),
        ],
    ),
];

pub const ETHERNET: Attribute =
    attribute("eth", |_| true, &[whole("src", EthSrc, Mac), whole("dst", EthDst, Mac)]);

pub const ETH_TYPE: Attribute = attribute("eth_type", |_| true, &[whole("", EthType, EtherType)]);

pub const VLAN: Attribute = attribute(
    "vlan",
    |key| key.vlan_tci[0] != 0,
    &[
        part("vid", VlanTci, VLAN_VID_MASK as u128, Decimal),
        part("pcp", VlanTci, VLAN_PCP_MASK as u128, Decimal),
    ],
);

pub const MPLS_BOTTOM: u32 = 0x100;
pub const MPLS: Attribute = attribute(
    "mpls",
    FlowKey::is_mpls,
    &[
        part("label", MplsLse, 0xffff_f000, Decimal),
        part("tc", MplsLse, 0xe00, Decimal),
        part("ttl", MplsLse, 0xff, Decimal),
        part("bos", MplsLse, MPLS_BOTTOM as u128, Decimal),
    ],
);

const PORTS: &[Member] = &[whole("src", TpSrc, Decimal), whole("dst", TpDst, Decimal)];
const ICMP: &[Member] = &[part("type", TpSrc, 0xff, Decimal), part("code", TpDst, 0xff, Decimal)];

/// What follows the Ethernet type. The kernel has no `pbb` or `ipv6_exthdr`.
pub const PAYLOAD: &[Attribute] = &[
    attribute("pbb", |key| key.eth_type == ethertype::PBB, &[whole("itag", PbbItag, Hex)]),
    attribute(
        "ipv4",
        |key| key.eth_type == ethertype::IPV4,
        &[
            whole("src", NwSrc, Ipv4),
            whole("dst", NwDst, Ipv4),
            whole("proto", NwProto, Decimal),
            whole("tos", NwTos, Hex),
            whole("ttl", NwTtl, Decimal),
            whole("frag", NwFrag, Fragment),
        ],
    ),
    attribute(
        "ipv6",
        |key| key.eth_type == ethertype::IPV6,
        &[
            whole("src", Ipv6Src, Ipv6),
            whole("dst", Ipv6Dst, Ipv6),
            whole("label", Ipv6Label, Hex),
            whole("proto", NwProto, Decimal),
            whole("tclass", NwTos, Hex),
            whole("hlimit", NwTtl, Decimal),
            whole("frag", NwFrag, Fragment),
        ],
    ),
    attribute("ipv6_exthdr", |key| key.ipv6_exthdr != 0, &[whole("", Ipv6Exthdr, Hex)]),
    attribute(
        "arp",
        |key| matches!(key.eth_type, ethertype::ARP | ethertype::RARP),
        &[
            whole("sip", NwSrc, Ipv4),
            whole("tip", NwDst, Ipv4),
            whole("op", ArpOp, Decimal),
            whole("sha", ArpSha, Mac),
            whole("tha", ArpTha, Mac),
        ],
    ),
    attribute("tcp", |key| carries(key, ip_proto::TCP), PORTS),
    attribute("tcp_flags", |key| carries(key, ip_proto::TCP), &[whole("", TcpFlags, Hex)]),
    attribute("udp", |key| carries(key, ip_proto::UDP), PORTS),
    attribute("sctp", |key| carries(key, ip_proto::SCTP), PORTS),
    attribute("icmp", |key| key.eth_type == ethertype::IPV4 && carries(key, ip_proto::ICMP), ICMP),
    attribute("icmpv6", is_icmpv6, ICMP),
    attribute(
        "nd",
        |key| {
            is_icmpv6(key) && matches!(key.tp_src, NEIGHBOUR_SOLICITATION | NEIGHBOUR_ADVERTISEMENT)
        },
        &[whole("target", NdTarget, Ipv6), whole("sll", ArpSha, Mac), whole("tll", ArpTha, Mac)],
    ),
];

pub fn all() -> impl Iterator<Item = &'static Attribute> {
    METADATA.iter().chain([&ETHERNET, &ETH_TYPE, &VLAN, &MPLS]).chain(PAYLOAD)
}

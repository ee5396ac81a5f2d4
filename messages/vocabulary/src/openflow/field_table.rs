//! Every field that a rule can match. Codecs, parsing, printing and `docs/fields.md` come from here.
//!
//! A `Register` is a field that only rules read and write, so its row is all that it needs. Matches
//! are printed in the order of the rows.

use super::Prerequisite;
use crate::flow::Field;

/// A rule may match some of its bits.
pub(super) const MASK: u8 = 1;
/// A set-field, load or move may write it.
pub(super) const WRITE: u8 = 2;
/// Another name for bits that an earlier row prints.
pub(super) const ALIAS: u8 = 4;
/// It takes one more byte on the wire than its bits need.
pub(super) const PAD: u8 = 8;

/// A field's class and number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WireId {
    Basic(u8),
    /// The experimenter class, with the Open Networking Foundation's id.
    Onf(u8),
    Nxm0(u8),
    Nxm1(u8),
}

/// How a field's values are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Decimal,
    Hex,
    Port,
    Mac,
    Ipv4,
    Ipv6,
}

#[derive(Clone, Copy)]
pub(super) enum Storage {
    Register,
    /// A member of the key, and how far up in it the field's lowest bit is. Several fields can share
    /// a member: their prerequisites tell them apart.
    Key(Field, u32),
}

pub(super) struct Row {
    pub name: &'static str,
    pub storage: Storage,
    pub bits: u32,
    pub prerequisite: Prerequisite,
    pub wire_ids: &'static [WireId],
    pub flags: u8,
    pub format: Format,
}

macro_rules! fields {
    ($($(#[$doc:meta])* $field:ident $name:literal, $storage:ident $(($member:ident, $shift:literal))?,
        $bits:literal, $prerequisite:ident, [$($class:ident($number:literal)),*], $flags:expr,
        $format:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum OfField {
            $($(#[$doc])* $field,)*
        }

        impl OfField {
            pub const ALL: &[Self] = &[$(Self::$field,)*];
        }

        pub(super) const ROWS: &[Row] = &[$(Row {
            name: $name,
            storage: Storage::$storage $((Field::$member, $shift))?,
            bits: $bits,
            prerequisite: Prerequisite::$prerequisite,
            wire_ids: &[$(WireId::$class($number)),*],
            flags: $flags,
            format: Format::$format,
        },)*];
    };
}

fields! {
    // The name, where it is kept, its bits, its prerequisite, its OXM and NXM ids, flags and format.
    Reg0       "reg0",         Register,           32,  Nothing,         [Nxm1(0)],             MASK | WRITE,         Hex;
    Reg1       "reg1",         Register,           32,  Nothing,         [Nxm1(1)],             MASK | WRITE,         Hex;
    Reg2       "reg2",         Register,           32,  Nothing,         [Nxm1(2)],             MASK | WRITE,         Hex;
    Reg3       "reg3",         Register,           32,  Nothing,         [Nxm1(3)],             MASK | WRITE,         Hex;
    Reg4       "reg4",         Register,           32,  Nothing,         [Nxm1(4)],             MASK | WRITE,         Hex;
    Reg5       "reg5",         Register,           32,  Nothing,         [Nxm1(5)],             MASK | WRITE,         Hex;
    Reg6       "reg6",         Register,           32,  Nothing,         [Nxm1(6)],             MASK | WRITE,         Hex;
    Reg7       "reg7",         Register,           32,  Nothing,         [Nxm1(7)],             MASK | WRITE,         Hex;
    Reg8       "reg8",         Register,           32,  Nothing,         [Nxm1(8)],             MASK | WRITE,         Hex;
    Reg9       "reg9",         Register,           32,  Nothing,         [Nxm1(9)],             MASK | WRITE,         Hex;
    Reg10      "reg10",        Register,           32,  Nothing,         [Nxm1(10)],            MASK | WRITE,         Hex;
    Reg11      "reg11",        Register,           32,  Nothing,         [Nxm1(11)],            MASK | WRITE,         Hex;
    Reg12      "reg12",        Register,           32,  Nothing,         [Nxm1(12)],            MASK | WRITE,         Hex;
    Reg13      "reg13",        Register,           32,  Nothing,         [Nxm1(13)],            MASK | WRITE,         Hex;
    Reg14      "reg14",        Register,           32,  Nothing,         [Nxm1(14)],            MASK | WRITE,         Hex;
    Reg15      "reg15",        Register,           32,  Nothing,         [Nxm1(15)],            MASK | WRITE,         Hex;
    InPort     "in_port",      Key(OfInPort, 0),   32,  Nothing,         [Basic(0)],            WRITE,                Port;
    Metadata   "metadata",     Register,           64,  Nothing,         [Basic(2)],            MASK | WRITE,         Hex;
    TunId      "tun_id",       Key(TunId, 0),      64,  Nothing,         [Basic(38), Nxm1(16)], MASK | WRITE,         Hex;
    TunSrc     "tun_src",      Key(TunSrc, 0),     32,  Nothing,         [Nxm1(31)],            MASK | WRITE,         Ipv4;
    TunDst     "tun_dst",      Key(TunDst, 0),     32,  Nothing,         [Nxm1(32)],            MASK | WRITE,         Ipv4;
    TunIpv6Src "tun_ipv6_src", Key(TunIpv6Src, 0), 128, Nothing,         [Nxm1(109)],           MASK | WRITE,         Ipv6;
    TunIpv6Dst "tun_ipv6_dst", Key(TunIpv6Dst, 0), 128, Nothing,         [Nxm1(110)],           MASK | WRITE,         Ipv6;
    EthSrc     "eth_src",      Key(EthSrc, 0),     48,  Nothing,         [Basic(4), Nxm0(2)],   MASK | WRITE,         Mac;
    EthDst     "eth_dst",      Key(EthDst, 0),     48,  Nothing,         [Basic(3), Nxm0(1)],   MASK | WRITE,         Mac;
    /// Writing it adds or removes the tag, as `VLAN_PRESENT` says.
    VlanTci    "vlan_tci",     Key(VlanTci, 0),    16,  Nothing,         [Nxm0(4)],             MASK | WRITE,         Hex;
    EthType    "eth_type",     Key(EthType, 0),    16,  Nothing,         [Basic(5), Nxm0(3)],   WRITE,                Hex;
    MplsLabel  "mpls_label",   Key(MplsLse, 12),   20,  Mpls,            [Basic(34)],           WRITE | PAD,          Decimal;
    MplsTc     "mpls_tc",      Key(MplsLse, 9),    3,   Mpls,            [Basic(35)],           WRITE,                Decimal;
    MplsBos    "mpls_bos",     Key(MplsLse, 8),    1,   Mpls,            [Basic(36)],           WRITE,                Decimal;
    MplsTtl    "mpls_ttl",     Key(MplsLse, 0),    8,   Mpls,            [Nxm1(30)],            WRITE,                Decimal;
    PbbIsid    "pbb_isid",     Key(PbbItag, 0),    24,  Pbb,             [Basic(37)],           MASK | WRITE,         Decimal;
    PbbUca     "pbb_uca",      Key(PbbItag, 27),   1,   Pbb,             [Basic(41)],           WRITE,                Decimal;
    IpProto    "ip_proto",     Key(NwProto, 0),    8,   Ip,              [Basic(10), Nxm0(6)],  WRITE,                Decimal;
    Ipv4Src    "ip_src",       Key(NwSrc, 0),      32,  Ipv4,            [Basic(11), Nxm0(7)],  MASK | WRITE,         Ipv4;
    Ipv4Dst    "ip_dst",       Key(NwDst, 0),      32,  Ipv4,            [Basic(12), Nxm0(8)],  MASK | WRITE,         Ipv4;
    Ipv6Src    "ipv6_src",     Key(Ipv6Src, 0),    128, Ipv6,            [Basic(26), Nxm1(19)], MASK | WRITE,         Ipv6;
    Ipv6Dst    "ipv6_dst",     Key(Ipv6Dst, 0),    128, Ipv6,            [Basic(27), Nxm1(20)], MASK | WRITE,         Ipv6;
    Ipv6Label  "ipv6_label",   Key(Ipv6Label, 0),  20,  Ipv6,            [Basic(28), Nxm1(27)], MASK | WRITE | PAD,   Hex;
    Ipv6Exthdr "ipv6_exthdr",  Key(Ipv6Exthdr, 0), 9,   Ipv6,            [Basic(39)],           MASK,                 Hex;
    IpDscp     "ip_dscp",      Key(NwTos, 2),      6,   Ip,              [Basic(8)],            WRITE,                Decimal;
    IpEcn      "ip_ecn",       Key(NwTos, 0),      2,   Ip,              [Basic(9), Nxm1(28)],  WRITE,                Decimal;
    IpTtl      "nw_ttl",       Key(NwTtl, 0),      8,   Ip,              [Nxm1(29)],            WRITE,                Decimal;
    IpFrag     "ip_frag",      Key(NwFrag, 0),     2,   Ip,              [Nxm1(26)],            MASK,                 Hex;
    ArpOp      "arp_op",       Key(ArpOp, 0),      16,  Arp,             [Basic(21), Nxm0(15)], WRITE,                Decimal;
    ArpSpa     "arp_spa",      Key(NwSrc, 0),      32,  Arp,             [Basic(22), Nxm0(16)], MASK | WRITE,         Ipv4;
    ArpTpa     "arp_tpa",      Key(NwDst, 0),      32,  Arp,             [Basic(23), Nxm0(17)], MASK | WRITE,         Ipv4;
    ArpSha     "arp_sha",      Key(ArpSha, 0),     48,  Arp,             [Basic(24), Nxm1(17)], MASK | WRITE,         Mac;
    ArpTha     "arp_tha",      Key(ArpTha, 0),     48,  Arp,             [Basic(25), Nxm1(18)], MASK | WRITE,         Mac;
    TcpSrc     "tcp_src",      Key(TpSrc, 0),      16,  Tcp,             [Basic(13), Nxm0(9)],  MASK | WRITE,         Decimal;
    TcpDst     "tcp_dst",      Key(TpDst, 0),      16,  Tcp,             [Basic(14), Nxm0(10)], MASK | WRITE,         Decimal;
    TcpFlags   "tcp_flags",    Key(TcpFlags, 0),   12,  Tcp,             [Onf(42), Nxm1(34)],   MASK,                 Hex;
    UdpSrc     "udp_src",      Key(TpSrc, 0),      16,  Udp,             [Basic(15), Nxm0(11)], MASK | WRITE,         Decimal;
    UdpDst     "udp_dst",      Key(TpDst, 0),      16,  Udp,             [Basic(16), Nxm0(12)], MASK | WRITE,         Decimal;
    SctpSrc    "sctp_src",     Key(TpSrc, 0),      16,  Sctp,            [Basic(17)],           MASK | WRITE,         Decimal;
    SctpDst    "sctp_dst",     Key(TpDst, 0),      16,  Sctp,            [Basic(18)],           MASK | WRITE,         Decimal;
    Icmpv4Type "icmp_type",    Key(TpSrc, 0),      8,   Icmpv4,          [Basic(19), Nxm0(13)], WRITE,                Decimal;
    Icmpv4Code "icmp_code",    Key(TpDst, 0),      8,   Icmpv4,          [Basic(20), Nxm0(14)], WRITE,                Decimal;
    Icmpv6Type "icmpv6_type",  Key(TpSrc, 0),      8,   Icmpv6,          [Basic(29), Nxm1(21)], WRITE,                Decimal;
    Icmpv6Code "icmpv6_code",  Key(TpDst, 0),      8,   Icmpv6,          [Basic(30), Nxm1(22)], WRITE,                Decimal;
    NdTarget   "nd_target",    Key(NdTarget, 0),   128, Nd,              [Basic(31), Nxm1(23)], MASK | WRITE,         Ipv6;
    NdSll      "nd_sll",       Key(ArpSha, 0),     48,  NdSolicitation,  [Basic(32), Nxm1(24)], MASK | WRITE,         Mac;
    NdTll      "nd_tll",       Key(ArpTha, 0),     48,  NdAdvertisement, [Basic(33), Nxm1(25)], MASK | WRITE,         Mac;
    /// The input port in OpenFlow 1.0's numbering.
    InPort16   "in_port",      Key(OfInPort, 0),   16,  Nothing,         [Nxm0(0)],             WRITE | ALIAS,        Decimal;
    /// There are no logical ports, so this is always the input port.
    InPhyPort  "in_phy_port",  Key(OfInPort, 0),   32,  Nothing,         [Basic(1)],            ALIAS,                Port;
    /// With `VLAN_PRESENT`, which a set-field always has.
    VlanVid    "vlan_vid",     Key(VlanTci, 0),    13,  Nothing,         [Basic(6)],            MASK | WRITE | ALIAS, Decimal;
    VlanPcp    "vlan_pcp",     Key(VlanTci, 13),   3,   Vlan,            [Basic(7)],            WRITE | ALIAS,        Decimal;
    /// The DSCP in its place in the byte. The two low bits are not part of it.
    IpTos      "nw_tos",       Key(NwTos, 0),      8,   Ip,              [Nxm0(5)],             WRITE | ALIAS,        Decimal;
}

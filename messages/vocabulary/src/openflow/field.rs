//! Fields as OpenFlow names them, and where each lies in a flow key.

use super::{Match, port};
use crate::flow::{Field, FlowKey, VLAN_PRESENT, ethertype, ip_proto};

const NEIGHBOUR_SOLICITATION: u16 = 135;
const NEIGHBOUR_ADVERTISEMENT: u16 = 136;

/// What a frame must be for a field to exist in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prerequisite {
    Nothing,
    Vlan,
    Mpls,
    Pbb,
    Arp,
    Ip,
    Ipv4,
    Ipv6,
    Tcp,
    Udp,
    Sctp,
    Icmpv4,
    Icmpv6,
    Nd,
    NdSolicitation,
    NdAdvertisement,
}

impl Prerequisite {
    /// Whether a frame with this key has the field.
    #[inline]
    pub fn holds(self, key: &FlowKey) -> bool {
        match self {
            Self::Nothing => true,
            Self::Vlan => key.vlan_tci[0] & VLAN_PRESENT != 0,
            Self::Mpls => key.is_mpls(),
            Self::Pbb => key.eth_type == ethertype::PBB,
            Self::Arp => matches!(key.eth_type, ethertype::ARP | ethertype::RARP),
            Self::Ip => key.is_ip(),
            Self::Ipv4 => key.eth_type == ethertype::IPV4,
            Self::Ipv6 => key.eth_type == ethertype::IPV6,
            Self::Tcp => key.is_ip() && key.nw_proto == ip_proto::TCP,
            Self::Udp => key.is_ip() && key.nw_proto == ip_proto::UDP,
            Self::Sctp => key.is_ip() && key.nw_proto == ip_proto::SCTP,
            Self::Icmpv4 => Self::Ipv4.holds(key) && key.nw_proto == ip_proto::ICMP,
            Self::Icmpv6 => Self::Ipv6.holds(key) && key.nw_proto == ip_proto::ICMPV6,
            Self::Nd => Self::NdSolicitation.holds(key) || Self::NdAdvertisement.holds(key),
            Self::NdSolicitation => Self::Icmpv6.holds(key) && key.tp_src == NEIGHBOUR_SOLICITATION,
            Self::NdAdvertisement => {
                Self::Icmpv6.holds(key) && key.tp_src == NEIGHBOUR_ADVERTISEMENT
            }
        }
    }

    /// Whether every frame that fits the match has the field.
    #[inline]
    pub fn is_met_by(self, pattern: &Match) -> bool {
        // The type, the protocol and the ICMP type are matched whole or not at all.
        self.holds(&pattern.key)
    }
}

macro_rules! of_fields {
    ($($(#[$doc:meta])* $name:ident = $field:ident >> $shift:literal, $bits:literal, $needs:ident;)*) => {
        /// Several fields can share a member of the key: their prerequisites tell them apart.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum OfField {
            Reg(u8),
            $($(#[$doc])* $name,)*
        }

        impl OfField {
            /// The member of the key, and how far up in it this field's lowest bit is.
            #[inline]
            pub fn location(self) -> (Field, u32) {
                match self {
                    Self::Reg(index) => (Field::Reg(index), 0),
                    $(Self::$name => (Field::$field, $shift),)*
                }
            }

            #[inline]
            pub fn bits(self) -> u32 {
                match self {
                    Self::Reg(_) => 32,
                    $(Self::$name => $bits,)*
                }
            }

            #[inline]
            pub fn prerequisite(self) -> Prerequisite {
                match self {
                    Self::Reg(_) => Prerequisite::Nothing,
                    $(Self::$name => Prerequisite::$needs,)*
                }
            }
        }
    };
}

of_fields! {
    InPort = OfInPort >> 0, 32, Nothing;
    /// The input port in OpenFlow 1.0's numbering.
    InPort16 = OfInPort >> 0, 16, Nothing;
    /// There are no logical ports, so this is always the input port.
    InPhyPort = OfInPort >> 0, 32, Nothing;
    Metadata = Metadata >> 0, 64, Nothing;
    TunId = TunId >> 0, 64, Nothing;
    TunSrc = TunSrc >> 0, 32, Nothing;
    TunDst = TunDst >> 0, 32, Nothing;
    TunIpv6Src = TunIpv6Src >> 0, 128, Nothing;
    TunIpv6Dst = TunIpv6Dst >> 0, 128, Nothing;
    EthDst = EthDst >> 0, 48, Nothing;
    EthSrc = EthSrc >> 0, 48, Nothing;
    EthType = EthType >> 0, 16, Nothing;
    /// Writing it adds or removes the tag, as [`VLAN_PRESENT`] says.
    VlanTci = VlanTci >> 0, 16, Nothing;
    /// With [`VLAN_PRESENT`], which a set-field always has.
    VlanVid = VlanTci >> 0, 13, Nothing;
    VlanPcp = VlanTci >> 13, 3, Vlan;
    MplsLabel = MplsLse >> 12, 20, Mpls;
    MplsTc = MplsLse >> 9, 3, Mpls;
    MplsBos = MplsLse >> 8, 1, Mpls;
    MplsTtl = MplsLse >> 0, 8, Mpls;
    PbbIsid = PbbItag >> 0, 24, Pbb;
    PbbUca = PbbItag >> 27, 1, Pbb;
    IpDscp = NwTos >> 2, 6, Ip;
    /// The DSCP in its place in the byte. The two low bits are not part of it.
    IpTos = NwTos >> 0, 8, Ip;
    IpEcn = NwTos >> 0, 2, Ip;
    IpProto = NwProto >> 0, 8, Ip;
    IpTtl = NwTtl >> 0, 8, Ip;
    IpFrag = NwFrag >> 0, 2, Ip;
    Ipv4Src = NwSrc >> 0, 32, Ipv4;
    Ipv4Dst = NwDst >> 0, 32, Ipv4;
    Ipv6Src = Ipv6Src >> 0, 128, Ipv6;
    Ipv6Dst = Ipv6Dst >> 0, 128, Ipv6;
    Ipv6Label = Ipv6Label >> 0, 20, Ipv6;
    Ipv6Exthdr = Ipv6Exthdr >> 0, 9, Ipv6;
    ArpOp = ArpOp >> 0, 16, Arp;
    ArpSpa = NwSrc >> 0, 32, Arp;
    ArpTpa = NwDst >> 0, 32, Arp;
    ArpSha = ArpSha >> 0, 48, Arp;
    ArpTha = ArpTha >> 0, 48, Arp;
    TcpSrc = TpSrc >> 0, 16, Tcp;
    TcpDst = TpDst >> 0, 16, Tcp;
    TcpFlags = TcpFlags >> 0, 12, Tcp;
    UdpSrc = TpSrc >> 0, 16, Udp;
    UdpDst = TpDst >> 0, 16, Udp;
    SctpSrc = TpSrc >> 0, 16, Sctp;
    SctpDst = TpDst >> 0, 16, Sctp;
    Icmpv4Type = TpSrc >> 0, 8, Icmpv4;
    Icmpv4Code = TpDst >> 0, 8, Icmpv4;
    Icmpv6Type = TpSrc >> 0, 8, Icmpv6;
    Icmpv6Code = TpDst >> 0, 8, Icmpv6;
    NdTarget = NdTarget >> 0, 128, Nd;
    NdSll = ArpSha >> 0, 48, NdSolicitation;
    NdTll = ArpTha >> 0, 48, NdAdvertisement;
}

impl OfField {
    #[inline]
    pub fn all_bits(self) -> u128 {
        match self {
            Self::IpTos => 0xfc,
            _ => u128::MAX >> (128 - self.bits()),
        }
    }

    /// Whether a set-field, load or move may write it.
    pub fn is_writable(self) -> bool {
        !matches!(self, Self::InPhyPort | Self::IpFrag | Self::Ipv6Exthdr | Self::TcpFlags)
    }

    /// Reads a key, or a mask.
    #[inline]
    pub fn get(self, key: &FlowKey) -> u128 {
        if self == Self::InPort16 {
            return port::narrow(key.of_in_port).into();
        }
        let (field, shift) = self.location();
        (field.get(key) >> shift) & self.all_bits()
    }

    /// Replaces the bits of `mask` in a key, or in a mask.
    #[inline]
    pub fn set(self, key: &mut FlowKey, value: u128, mask: u128) {
        let mask = mask & self.all_bits();
        if self == Self::InPort16 {
            key.of_in_port = port::widen(((self.get(key) & !mask) | (value & mask)) as u16);
            return;
        }
        let (field, shift) = self.location();
        field.set_masked(key, (value & mask) << shift, mask << shift);
    }
}

//! What a frame must be for a field to exist in it.

use crate::flow::{FlowKey, VLAN_PRESENT, ethertype, ip_proto};

const NEIGHBOUR_SOLICITATION: u16 = 135;
const NEIGHBOUR_ADVERTISEMENT: u16 = 136;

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
    pub fn is_met_by(self, pattern: &super::Match) -> bool {
        // The type, the protocol and the ICMP type are matched whole or not at all.
        self.holds(&pattern.key)
    }
}

//! The IPv6 part of a flow key: extension headers and neighbour discovery.

use troupe_vocabulary::flow::{FRAG_ANY, FRAG_LATER, FlowKey, ip_proto};

use crate::bytes::{array, be16, be32, header};
use crate::extract::{Layout, transport};

pub const HEADER_LEN: usize = 40;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const ESP: u8 = 50;
const AUTHENTICATION: u8 = 51;
const NO_NEXT_HEADER: u8 = 59;
const DESTINATION: u8 = 60;

const NEIGHBOUR_SOLICITATION: u16 = 135;
const NEIGHBOUR_ADVERTISEMENT: u16 = 136;

/// OpenFlow's `OFPIEH_*`.
mod flag {
    pub const NO_NEXT: u16 = 1 << 0;
    pub const ESP: u16 = 1 << 1;
    pub const AUTHENTICATION: u16 = 1 << 2;
    pub const DESTINATION: u16 = 1 << 3;
    pub const FRAGMENT: u16 = 1 << 4;
    pub const ROUTING: u16 = 1 << 5;
    pub const HOP_BY_HOP: u16 = 1 << 6;
    pub const REPEATED: u16 = 1 << 7;
    pub const OUT_OF_ORDER: u16 = 1 << 8;
}

/// Compares a chain of extension headers with the order that RFC 8200 recommends.
#[derive(Default)]
struct Chain {
    last_place: u8,
    destinations: u8,
}

impl Chain {
    /// Adds the flags that a header of this kind earns.
    fn note(&mut self, kind: u8, flags: &mut u16) {
        let (flag, place) = match kind {
            HOP_BY_HOP => (flag::HOP_BY_HOP, 1),
            // Destination options may come before a routing header, and again last.
            DESTINATION if self.last_place < 2 => (flag::DESTINATION, 2),
            ROUTING => (flag::ROUTING, 3),
            FRAGMENT => (flag::FRAGMENT, 4),
            AUTHENTICATION => (flag::AUTHENTICATION, 5),
            ESP => (flag::ESP, 6),
            DESTINATION => (flag::DESTINATION, 7),
            NO_NEXT_HEADER => (flag::NO_NEXT, 8),
            _ => return,
        };
        let is_repeat = if kind == DESTINATION {
            self.destinations = self.destinations.saturating_add(1);
            self.destinations > 2
        } else {
            *flags & flag != 0
        };
        *flags |= flag;
        if is_repeat {
            *flags |= flag::REPEATED;
        }
        if place < self.last_place {
            *flags |= flag::OUT_OF_ORDER;
        }
        self.last_place = self.last_place.max(place);
    }
}

pub fn parse(frame: &[u8], key: &mut FlowKey, layout: &mut Layout) -> Option<()> {
    let ip = header(frame, layout.network, HEADER_LEN)?;
    layout.has_network = true;
    let first_word = be32(ip, 0)?;
    key.nw_tos = (first_word >> 20) as u8;
    key.ipv6_label = first_word & 0x000f_ffff;
    key.nw_ttl = ip[7];
    key.ipv6_src = array(ip, 8)?;
    key.ipv6_dst = array(ip, 24)?;
    let at = skip_extensions(frame, key, layout)?;
    transport(frame, at, ip_proto::ICMPV6, key, layout)?;
    if is_neighbour_discovery(key) { neighbour_discovery(frame, at, key, layout) } else { None }
}

pub fn is_neighbour_discovery(key: &FlowKey) -> bool {
    key.nw_proto == ip_proto::ICMPV6
        && matches!(key.tp_src, NEIGHBOUR_SOLICITATION | NEIGHBOUR_ADVERTISEMENT)
        && key.tp_dst == 0
}

/// Returns where the transport header starts, if this frame can have one.
fn skip_extensions(frame: &[u8], key: &mut FlowKey, layout: &mut Layout) -> Option<usize> {
    let mut chain = Chain::default();
    let mut at = layout.network + HEADER_LEN;
    layout.protocol = layout.network + 6;
    // It stays so if the chain is cut short.
    key.nw_proto = NO_NEXT_HEADER;
    loop {
        let kind = *frame.get(layout.protocol)?;
        chain.note(kind, &mut key.ipv6_exthdr);
        if !matches!(kind, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION) {
            key.nw_proto = kind;
            return Some(at);
        }
        let units = usize::from(*frame.get(at + 1)?);
        if kind == ROUTING {
            let segments_left = *frame.get(at + 3)?;
            layout.is_source_routed |= segments_left != 0;
        } else if kind == FRAGMENT {
            key.nw_frag = FRAG_ANY;
            if be16(frame, at + 2)? >> 3 != 0 {
                key.nw_frag |= FRAG_LATER;
                key.nw_proto = FRAGMENT;
                return None;
            }
        }
        layout.protocol = at;
        at += match kind {
            FRAGMENT => 8,
            AUTHENTICATION => (units + 2) * 4,
            _ => (units + 1) * 8,
        };
    }
}

fn neighbour_discovery(
    frame: &[u8],
    icmp: usize,
    key: &mut FlowKey,
    layout: &mut Layout,
) -> Option<()> {
    key.nd_target = array(frame, icmp + 8)?;
    let mut at = icmp + 24;
    loop {
        let [kind, units, address @ ..] = array::<8>(frame, at)?;
        let option = header(frame, at, usize::from(units) * 8).filter(|_| units != 0)?;
        if let (1 | 2, 1) = (kind, units) {
            let known = if kind == 1 { &mut key.arp_sha } else { &mut key.arp_tha };
            if *known != [0; 6] {
                // With two addresses of one kind, nothing in the message can be trusted.
                (key.nd_target, key.arp_sha, key.arp_tha) = Default::default();
                return None;
            }
            *known = address;
            layout.link_addresses[usize::from(kind) - 1] = Some(at + 2);
        }
        at += option.len();
    }
}

//! The module's side of a match, written from its documentation and sharing no table with the codec.

use troupe_vocabulary::flow::ethertype::*;
use troupe_vocabulary::flow::{FRAG_LATER, FlowKey, ip_proto};

use crate::abi::key;
use crate::netlink::{Attributes, Writer};

/// An attribute that troupe does not know.
pub const FUTURE_ATTRIBUTE: u16 = 60;

/// How much a module parses.
#[derive(Clone, Copy, Debug)]
pub struct Module {
    pub tags: usize,
    pub labels: usize,
    pub knows_ipv6: bool,
    pub knows_the_future: bool,
}

pub const SAME: Module = Module { tags: 2, labels: 3, knows_ipv6: true, knows_the_future: false };
pub const MORE: Module = Module { knows_the_future: true, ..SAME };
pub const LESS: Module = Module { tags: 1, labels: 1, knows_ipv6: false, knows_the_future: false };

pub fn written(fill: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut out = Writer::default();
    fill(&mut out);
    out.bytes().to_vec()
}

impl Module {
    /// The key that it reports for the frame that has `ours`.
    pub fn key(self, ours: &FlowKey) -> Vec<u8> {
        written(|out| {
            out.put_u32(key::RECIRC_ID, ours.recirc_id);
            out.put_u32(key::DP_HASH, ours.dp_hash);
            out.put_u32(key::IN_PORT, ours.in_port);
            out.put_parts(key::ETHERNET, &[&ours.eth_src, &ours.eth_dst]);
            self.level(out, ours, 0);
        })
    }

    fn level(self, out: &mut Writer, ours: &FlowKey, depth: usize) {
        let tci = ours.vlan_tci.get(depth).copied().unwrap_or(0);
        let eth_type = if tci == 0 { ours.eth_type } else { ours.vlan_tpid[depth] };
        if eth_type != NONE {
            out.put(key::ETHERTYPE, &eth_type.to_be_bytes());
        }
        let (source, destination) = (ours.nw_src.to_be_bytes(), ours.nw_dst.to_be_bytes());
        let ip = [ours.nw_proto, ours.nw_tos, ours.nw_ttl, ours.nw_frag.min(2)];
        match eth_type {
            VLAN | QINQ if depth < self.tags => {
                out.put(key::VLAN, &tci.to_be_bytes());
                out.nest(key::ENCAP, |out| (tci != 0).then(|| self.level(out, ours, depth + 1)));
                return;
            }
            IPV4 => {
                out.put_parts(key::IPV4, &[&source, &destination, &ip]);
                transport(out, ours);
            }
            IPV6 if self.knows_ipv6 => {
                let label = ours.ipv6_label.to_be_bytes();
                out.put_parts(key::IPV6, &[&ours.ipv6_src, &ours.ipv6_dst, &label, &ip]);
                transport(out, ours);
            }
            ARP | RARP => {
                let (op, sha, tha) = (ours.arp_op.to_be_bytes(), ours.arp_sha, ours.arp_tha);
                out.put_parts(key::ARP, &[&source, &destination, &op, &sha, &tha, &[0; 2]]);
            }
            MPLS | MPLS_MULTICAST => {
                let labels = ours.mpls_lse.iter().take(self.labels).take_while(|&&lse| lse != 0);
                out.put(key::MPLS, &labels.flat_map(|lse| lse.to_be_bytes()).collect::<Vec<_>>());
            }
            _ => {}
        }
        if self.knows_the_future {
            out.put_u32(FUTURE_ATTRIBUTE, 7);
        }
    }
}

fn transport(out: &mut Writer, ours: &FlowKey) {
    let ports = [&ours.tp_src.to_be_bytes()[..], &ours.tp_dst.to_be_bytes()];
    let icmp = [ours.tp_src as u8, ours.tp_dst as u8];
    match (ours.nw_proto, ours.eth_type) {
        _ if ours.nw_frag & FRAG_LATER != 0 => {}
        (ip_proto::TCP, _) => {
            out.put_parts(key::TCP, &ports);
            out.put(key::TCP_FLAGS, &ours.tcp_flags.to_be_bytes());
        }
        (ip_proto::UDP, _) => out.put_parts(key::UDP, &ports),
        (ip_proto::SCTP, _) => out.put_parts(key::SCTP, &ports),
        (ip_proto::ICMP, IPV4) => out.put(key::ICMP, &icmp),
        (ip_proto::ICMPV6, IPV6) => {
            out.put(key::ICMPV6, &icmp);
            if matches!(ours.tp_src, 135 | 136) {
                out.put_parts(key::ND, &[&ours.nd_target, &ours.arp_sha, &ours.arp_tha]);
            }
        }
        _ => {}
    }
}

/// Whether a flow catches a frame. What a key lacks is zero, and tags always count.
pub fn catches(flow_key: &[u8], mask: &[u8], frame_key: &[u8]) -> bool {
    let (flow, frame) = (Attributes(flow_key), Attributes(frame_key));
    flow.get(key::ENCAP).is_some() == frame.get(key::ENCAP).is_some()
        && Attributes(mask).all(|(kind, bits)| {
            let [ours, theirs] = [&flow, &frame].map(|key| key.get(kind).unwrap_or_default());
            let byte = |value: &[u8], at: usize| value.get(at).copied().unwrap_or(0);
            match kind {
                key::ENCAP => catches(ours, bits, theirs),
                _ => (0..bits.len()).all(|at| (byte(ours, at) ^ byte(theirs, at)) & bits[at] == 0),
            }
        })
}

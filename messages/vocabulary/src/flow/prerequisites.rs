//! The bits that the kernel matches whether or not it is asked to.

use super::{FRAG_ANY, FRAG_LATER, FlowKey, FlowMask, VLAN_PRESENT, ethertype, ip_proto};

/// Marks the last label of a stack.
const MPLS_BOTTOM: u32 = 0x100;

impl FlowMask {
    /// Adds the bits that say whether a frame like `key` has the headers in this mask, and how it
    /// is tagged. Frames that differ in them need separate flows, so they need separate flow ids.
    pub fn add_prerequisites(&mut self, key: &FlowKey) {
        self.vlan_tpid.fill(u16::MAX);
        self.vlan_tci = self.vlan_tci.map(|bits| bits | VLAN_PRESENT);
        if key.is_mpls() && self.mpls_lse.iter().any(|&bits| bits != 0) {
            self.mpls_lse = self.mpls_lse.map(|bits| bits | MPLS_BOTTOM);
        }
        if !key.is_ip() {
            return;
        }
        let discovery = key.eth_type == ethertype::IPV6
            && (self.nd_target != [0; 16] || self.arp_sha != [0; 6] || self.arp_tha != [0; 6]);
        if discovery && key.nw_proto == ip_proto::ICMPV6 {
            self.tp_src = u16::MAX;
        }
        if discovery || self.tp_src | self.tp_dst | self.tcp_flags != 0 {
            self.nw_proto = u8::MAX;
        }
        if self.nw_proto | self.nw_frag != 0 {
            self.nw_frag = FRAG_ANY | FRAG_LATER;
        }
    }
}

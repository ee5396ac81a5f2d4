//! Recognises the switch's own tunnel packets when the host's routes lead them back into a tunnel.
//!
//! That happens where one bridge has the tunnel and the underlay's address, and floods. The kernel's
//! tunnels stop at a depth of calls, which a packet that crosses a socket does not have.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use troupe_config::Encapsulation;
use troupe_packet::{ETHERNET_HEADER_LEN, VLAN_TAG_LEN, extract_again};
use troupe_views::{Topology, View};
use troupe_vocabulary::flow::{FlowKey, ethertype, ip_proto};

use crate::header::{UDP_HEADER_LEN, unwrap};
use crate::underlay::Underlay;

pub struct LoopCheck<'a> {
    pub underlay: &'a Underlay,
    pub topology: &'a View<Topology>,
}

impl LoopCheck<'_> {
    /// Whether to keep a frame out of a tunnel whose packets come from `source`. One tunnel may run
    /// inside another, from an address of its own.
    pub fn is_looping(&self, frame: &[u8], key: &FlowKey, source: IpAddr) -> bool {
        self.own_packet(key).is_some_and(|(from, encapsulation)| {
            let inner = encapsulation.and_then(|it| inner_frame(frame, key, it));
            let inner = inner.map(|frame| extract_again(frame, &FlowKey::default()));
            from == source || inner.is_some_and(|inner| self.own_packet(&inner).is_some())
        })
    }

    /// Its source address, and its kind unless IPsec hides that.
    fn own_packet(&self, key: &FlowKey) -> Option<(IpAddr, Option<Encapsulation>)> {
        let encapsulation = match key.nw_proto {
            ip_proto::UDP if key.tp_dst != 0 => {
                let topology = self.topology.load();
                Some(topology.endpoints.keys().find(|it| it.udp_port == key.tp_dst)?.encapsulation)
            }
            ip_proto::GRE => Some(Encapsulation::Gre),
            ip_proto::ESP => None,
            _ => return None,
        };
        let [source, destination]: [IpAddr; 2] = match key.eth_type {
            ethertype::IPV4 => [key.nw_src, key.nw_dst].map(|it| Ipv4Addr::from(it).into()),
            _ => [key.ipv6_src, key.ipv6_dst].map(|it| Ipv6Addr::from(it).into()),
        };
        self.underlay.has_sent(source, destination).then_some((source, encapsulation))
    }
}

/// Our own packets have no IP options, and no extension header but a fragment's.
fn inner_frame<'a>(frame: &'a [u8], key: &FlowKey, kind: Encapsulation) -> Option<&'a [u8]> {
    let tags = key.vlan_tci.iter().filter(|&&tci| tci != 0).count();
    let ip = match key.eth_type {
        ethertype::IPV4 => 20,
        _ => 40 + if key.nw_frag == 0 { 0 } else { 8 },
    };
    let udp = if key.nw_proto == ip_proto::UDP { UDP_HEADER_LEN } else { 0 };
    let payload = frame.get(ETHERNET_HEADER_LEN + tags * VLAN_TAG_LEN + ip + udp..)?;
    Some(unwrap(kind, payload).ok()?.frame)
}

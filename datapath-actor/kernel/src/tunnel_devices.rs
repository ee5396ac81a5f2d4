//! The devices of tunnel endpoints. They take their outer headers from each frame's metadata.

use std::io;

use troupe_config::{Encapsulation, TunnelEndpoint};
use troupe_links::Links;

/// The route's MTU is what counts, so the device's should never be in the way.
const MTU: u32 = 65_000;

/// The numbers of `<linux/if_link.h>` and `<linux/if_tunnel.h>`.
const VXLAN_LEARNING: u16 = 7;
const VXLAN_PORT: u16 = 15;
const VXLAN_ZERO_CHECKSUM6_RX: u16 = 20;
const VXLAN_COLLECT_METADATA: u16 = 25;
const GENEVE_PORT: u16 = 5;
const GENEVE_COLLECT_METADATA: u16 = 6;
const GENEVE_ZERO_CHECKSUM6_RX: u16 = 10;
const GRE_COLLECT_METADATA: u16 = 18;

/// The kind of device, as `ip link` calls it.
pub fn kind(endpoint: TunnelEndpoint) -> &'static str {
    match endpoint.encapsulation {
        Encapsulation::Vxlan => "vxlan",
        Encapsulation::Geneve => "geneve",
        Encapsulation::Gre => "gretap",
        Encapsulation::Ip6Gre => "ip6gretap",
    }
}

/// The device is in the group `mark` from its first moment, so no crash leaves one unmarked.
pub fn create(
    links: &mut Links,
    name: &str,
    endpoint: TunnelEndpoint,
    mark: u32,
) -> io::Result<()> {
    let port = endpoint.udp_port.to_be_bytes();
    let settings: &[(u16, &[u8])] = match endpoint.encapsulation {
        Encapsulation::Vxlan => &[
            (VXLAN_COLLECT_METADATA, &[1]),
            (VXLAN_LEARNING, &[0]),
            (VXLAN_ZERO_CHECKSUM6_RX, &[1]),
            (VXLAN_PORT, &port),
        ],
        Encapsulation::Geneve => &[
            (GENEVE_COLLECT_METADATA, &[]),
            (GENEVE_ZERO_CHECKSUM6_RX, &[1]),
            (GENEVE_PORT, &port),
        ],
        Encapsulation::Gre | Encapsulation::Ip6Gre => &[(GRE_COLLECT_METADATA, &[])],
    };
    links.create(name, kind(endpoint), mark, settings)
}

pub fn bring_up(links: &mut Links, ifindex: u32) -> io::Result<()> {
    // The host's own IPv6 frames would count as the tunnel's errors. This fails without IPv6.
    _ = links.forgo_link_local_address(ifindex);
    links.set_up(ifindex, MTU)
}

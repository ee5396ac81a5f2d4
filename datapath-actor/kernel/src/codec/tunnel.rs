//! The module's tunnel attribute: in keys, in masks, and in the action that sets outer headers.

use std::net::IpAddr;

use troupe_messages::flow::{Field, FlowKey, FlowMask, TunnelHeader};
use troupe_messages::ids::IfaceId;

use crate::abi::{key, tunnel};
use crate::netlink::{Attributes, Writer, bytes_at};

/// The attributes that troupe's key has a field for. All are big-endian.
pub const FIELDS: [(u16, Field, usize); 5] = [
    (tunnel::ID, Field::TunId, 8),
    (tunnel::IPV4_SRC, Field::TunSrc, 4),
    (tunnel::IPV4_DST, Field::TunDst, 4),
    (tunnel::IPV6_SRC, Field::TunIpv6Src, 16),
    (tunnel::IPV6_DST, Field::TunIpv6Dst, 16),
];

pub fn read(attributes: &[u8], key: &mut FlowKey) {
    for (kind, field, _) in FIELDS {
        let bytes = Attributes(attributes).get(kind).unwrap_or_default();
        field.set(key, bytes.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)));
    }
}

/// The fields that can be other than zero in a frame that came the way that `key`'s did.
pub fn fields_of(key: &FlowKey) -> &'static [Field] {
    if key.tun_dst != 0 {
        &[Field::TunId, Field::TunSrc, Field::TunDst]
    } else if key.tun_ipv6_dst != [0; 16] {
        &[Field::TunId, Field::TunIpv6Src, Field::TunIpv6Dst]
    } else {
        &[]
    }
}

/// Gives the module back its own attribute, less the padding and options, which it may refuse.
pub fn write_key(out: &mut Writer, attributes: &[u8]) {
    let is_needed = |kind| kind == tunnel::TTL || FIELDS.iter().any(|field| field.0 == kind);
    out.nest(key::TUNNEL, |out| {
        Attributes(attributes)
            .filter(|it| is_needed(it.0))
            .for_each(|(kind, payload)| out.put(kind, payload));
    });
}

pub fn write_mask(out: &mut Writer, mask: &FlowMask) {
    out.nest(key::TUNNEL, |out| {
        for (kind, field, len) in FIELDS.into_iter().filter(|it| it.1.get(mask) != 0) {
            out.put(kind, &field.get(mask).to_be_bytes()[16 - len..]);
        }
    });
}

/// Writes the payload of a tunnel attribute that stands for these outer headers.
pub fn write_header(out: &mut Writer, header: &TunnelHeader) {
    let is_udp = header.udp_port != 0;
    if is_udp || header.key != 0 {
        out.put(tunnel::ID, &header.key.to_be_bytes());
    }
    for (address, ipv4, ipv6) in [
        (header.local, tunnel::IPV4_SRC, tunnel::IPV6_SRC),
        (Some(header.remote), tunnel::IPV4_DST, tunnel::IPV6_DST),
    ] {
        match address {
            Some(IpAddr::V4(address)) => out.put(ipv4, &address.octets()),
            Some(IpAddr::V6(address)) => out.put(ipv6, &address.octets()),
            None => {}
        }
    }
    out.put(tunnel::TOS, &[header.tos]);
    out.put(tunnel::TTL, &[header.ttl]);
    if header.dont_fragment {
        out.put(tunnel::DONT_FRAGMENT, &[]);
    }
    if header.checksum || (is_udp && header.remote.is_ipv6()) {
        out.put(tunnel::CHECKSUM, &[]);
    }
    if is_udp {
        out.put(tunnel::UDP_DST, &header.udp_port.to_be_bytes());
    }
}

/// Writes what the module hands up with a frame that is too large for its tunnel.
pub fn write_destination(out: &mut Writer, endpoint: IfaceId, header: &TunnelHeader) {
    out.extend(&endpoint.0.to_ne_bytes());
    write_header(out, header);
}

pub fn read_destination(bytes: &[u8]) -> Option<(IfaceId, TunnelHeader)> {
    let (endpoint, attributes) = bytes.split_first_chunk()?;
    let get = |kind| Attributes(attributes).get(kind);
    let address = |ipv4, ipv6| {
        let ipv4 = get(ipv4).and_then(|it| bytes_at::<4>(it, 0)).map(IpAddr::from);
        ipv4.or_else(|| bytes_at::<16>(get(ipv6)?, 0).map(IpAddr::from))
    };
    let header = TunnelHeader {
        remote: address(tunnel::IPV4_DST, tunnel::IPV6_DST)?,
        local: address(tunnel::IPV4_SRC, tunnel::IPV6_SRC),
        key: get(tunnel::ID).and_then(|it| bytes_at(it, 0)).map_or(0, u64::from_be_bytes),
        udp_port: get(tunnel::UDP_DST).and_then(|it| bytes_at(it, 0)).map_or(0, u16::from_be_bytes),
        ttl: *get(tunnel::TTL)?.first()?,
        tos: *get(tunnel::TOS)?.first()?,
        dont_fragment: get(tunnel::DONT_FRAGMENT).is_some(),
        checksum: get(tunnel::CHECKSUM).is_some(),
    };
    Some((IfaceId(u32::from_ne_bytes(*endpoint)), header))
}

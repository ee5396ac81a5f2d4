//! The module's tunnel attribute: in keys, in masks, and in the action that sets outer headers.

use std::net::IpAddr;

use troupe_tunnel::has_critical_option;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Field, FlowKey, FlowMask, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;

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

/// Why a frame that came this way must go no further. The module passes such frames on.
pub fn fault(attributes: &[u8]) -> Option<DropReason> {
    let get = |kind| Attributes(attributes).get(kind);
    match has_critical_option(get(tunnel::GENEVE_OPTIONS).unwrap_or_default()) {
        Some(false) if get(tunnel::OAM).is_none() => None,
        Some(true) => Some(DropReason::TunnelCriticalOption),
        _ => Some(DropReason::TunnelMalformed),
    }
}

/// Gives the module back its own attribute, less the padding and flags, which it may refuse.
pub fn write_key(out: &mut Writer, attributes: &[u8]) {
    let is_needed = |kind| {
        matches!(kind, tunnel::TTL | tunnel::GENEVE_OPTIONS) || FIELDS.iter().any(|it| it.0 == kind)
    };
    out.nest(key::TUNNEL, |out| {
        Attributes(attributes)
            .filter(|it| is_needed(it.0))
            .for_each(|(kind, payload)| out.put(kind, payload));
    });
}

/// Always covers what [`fault`] reads of the key's `attributes`: the flag, and each option's header.
pub fn write_mask(out: &mut Writer, attributes: &[u8], mask: &FlowMask) {
    out.nest(key::TUNNEL, |out| {
        for (kind, field, len) in FIELDS.into_iter().filter(|it| it.1.get(mask) != 0) {
            out.put(kind, &field.get(mask).to_be_bytes()[16 - len..]);
        }
        out.put(tunnel::OAM, &[]);
        let options = Attributes(attributes).get(tunnel::GENEVE_OPTIONS).unwrap_or_default();
        let (mut bits, mut at) = (vec![0; options.len()], 0);
        while let Some(&[.., words]) = options.get(at..at + 4) {
            bits[at..at + 4].fill(u8::MAX);
            at += 4 + 4 * usize::from(words & 0x1f);
        }
        out.put(tunnel::GENEVE_OPTIONS, &bits);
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

const DONT_FRAGMENT: u8 = 1 << 0;
const CHECKSUM: u8 = 1 << 1;
const IPV6: u8 = 1 << 2;
const HAS_LOCAL: u8 = 1 << 3;

/// Appends what the module hands up with a frame that is too large for its tunnel. It is packed,
/// since a flood has one for each tunnel.
pub fn write_destination(out: &mut Vec<u8>, endpoint: IfaceId, header: &TunnelHeader) {
    let flags = [
        (DONT_FRAGMENT, header.dont_fragment),
        (CHECKSUM, header.checksum),
        (IPV6, header.remote.is_ipv6()),
        (HAS_LOCAL, header.local.is_some()),
    ];
    let flags = flags.into_iter().filter(|it| it.1).fold(0, |all, (flag, _)| all | flag);
    out.extend([flags, header.ttl, header.tos]);
    out.extend([endpoint.0 as u16, header.udp_port].map(u16::to_ne_bytes).as_flattened());
    out.extend((header.key as u32).to_ne_bytes());
    for address in [header.remote].into_iter().chain(header.local) {
        match address {
            IpAddr::V4(address) => out.extend(address.octets()),
            IpAddr::V6(address) => out.extend(address.octets()),
        }
    }
}

pub fn take_destination(bytes: &mut &[u8]) -> Option<(IfaceId, TunnelHeader)> {
    fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
        bytes.split_off(..N)?.try_into().ok()
    }
    let [flags, ttl, tos] = take(bytes)?;
    let [endpoint, udp_port] = [take(bytes)?, take(bytes)?].map(u16::from_ne_bytes);
    let key = u32::from_ne_bytes(take(bytes)?).into();
    let mut address = || match flags & IPV6 {
        0 => take::<4>(bytes).map(IpAddr::from),
        _ => take::<16>(bytes).map(IpAddr::from),
    };
    let remote = address()?;
    let local = if flags & HAS_LOCAL == 0 { None } else { Some(address()?) };
    let (dont_fragment, checksum) = (flags & DONT_FRAGMENT != 0, flags & CHECKSUM != 0);
    let header = TunnelHeader { remote, local, key, udp_port, ttl, tos, dont_fragment, checksum };
    Some((IfaceId(endpoint.into()), header))
}

/// Reads the endpoint and the tunnel attribute that an earlier version's flows hand up instead.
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

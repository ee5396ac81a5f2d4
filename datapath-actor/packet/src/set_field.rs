//! Rewrites one header field. Checksums are mended, not recomputed, so a bad one stays bad.

use troupe_vocabulary::flow::{
    FRAG_LATER, Field, FieldWrite, FlowKey, Offload, ethertype, ip_proto,
};

use crate::bytes::{array, be16, put, put16};
use crate::checksum::{self, offset};
use crate::extract::{Layout, survey};
use crate::{ipv6, offload};

/// Where a field is, and which checksums cover it.
#[derive(Clone, Copy)]
struct Place {
    at: usize,
    /// How many bytes the field touches.
    len: usize,
    /// How many bits of the last byte follow the field.
    shift: u32,
    in_ipv4_header: bool,
    transport: ChecksumCoverage,
}

#[derive(Clone, Copy, PartialEq)]
enum ChecksumCoverage {
    None,
    PseudoHeader,
    Header,
}

impl Place {
    fn plain(at: usize, len: usize) -> Self {
        Self { at, len, shift: 0, in_ipv4_header: false, transport: ChecksumCoverage::None }
    }

    fn covered(at: usize, len: usize, transport: ChecksumCoverage) -> Self {
        Self { transport, ..Self::plain(at, len) }
    }
}

/// `None` if the frame lacks the field's header.
pub fn set_field(write: &FieldWrite, frame: &mut [u8], offload: Offload) -> Option<()> {
    match write.field {
        Field::EthDst => return overwrite(frame, Place::plain(0, 6), write).map(drop),
        Field::EthSrc => return overwrite(frame, Place::plain(6, 6), write).map(drop),
        _ => {}
    }
    let (key, layout) = survey(frame);
    if is_rightly_absent(write.field, &key, &layout) {
        return Some(());
    }
    let place = locate(write.field, &key, &layout)?;
    let transport = layout.transport.filter(|_| place.transport != ChecksumCoverage::None);
    let is_partial = transport.is_some() && offload::checksum_start(offload) == transport;
    if let Some(sctp) = transport
        && key.nw_proto == ip_proto::SCTP
        && place.transport == ChecksumCoverage::Header
        && !is_partial
    {
        let end = ip_end(frame, &key, &layout)?.clamp(sctp + 12, frame.len());
        let before = checksum::sctp(&frame[sctp..end])?;
        overwrite(frame, place, write)?;
        let change = before ^ checksum::sctp(&frame[sctp..end])?;
        let stored = u32::from_le_bytes(array(frame, sctp + offset::SCTP)?);
        return put(frame, sctp + offset::SCTP, (stored ^ change).to_le_bytes());
    }

    let gain = overwrite(frame, place, write)?;
    if place.in_ipv4_header {
        checksum::mend(frame, layout.network + offset::IPV4, gain)?;
    }
    let Some(transport) = transport else { return Some(()) };
    // IPv6 has the protocol in the high byte of a word, and its pseudo-header in the low one.
    let is_swapped = write.field == Field::NwProto && key.eth_type == ethertype::IPV6;
    let gain = if is_swapped { gain.swap_bytes() } else { gain };
    let at = match (key.nw_proto, place.transport) {
        (ip_proto::TCP, _) => transport + offset::TCP,
        (ip_proto::UDP, _) => transport + offset::UDP,
        (ip_proto::ICMPV6, _) | (ip_proto::ICMP, ChecksumCoverage::Header) => {
            transport + offset::ICMP
        }
        _ => return Some(()),
    };
    match (is_partial, place.transport) {
        (true, ChecksumCoverage::PseudoHeader) => checksum::mend_partial(frame, at, gain),
        (true, _) => Some(()),
        _ if key.nw_proto == ip_proto::UDP => mend_udp(frame, at, gain),
        _ => checksum::mend(frame, at, gain),
    }
}

fn mend_udp(frame: &mut [u8], at: usize, gain: u16) -> Option<()> {
    if be16(frame, at)? == 0 {
        return Some(());
    }
    checksum::mend(frame, at, gain)?;
    put16(frame, at, checksum::nonzero(be16(frame, at)?))
}

/// Where the IP packet says it ends: padding may follow.
fn ip_end(frame: &[u8], key: &FlowKey, layout: &Layout) -> Option<usize> {
    let (field, uncounted) =
        if key.eth_type == ethertype::IPV4 { (2, 0) } else { (4, ipv6::HEADER_LEN) };
    Some(layout.network + uncounted + usize::from(be16(frame, layout.network + field)?))
}

/// A later fragment has no ports, and neighbour discovery need not give a link-layer address.
fn is_rightly_absent(field: Field, key: &FlowKey, layout: &Layout) -> bool {
    let is_ipv6 = key.eth_type == ethertype::IPV6;
    match field {
        Field::TpSrc | Field::TpDst => key.nw_frag & FRAG_LATER != 0,
        Field::ArpSha => is_ipv6 && layout.link_addresses[0].is_none(),
        Field::ArpTha => is_ipv6 && layout.link_addresses[1].is_none(),
        _ => false,
    }
}

fn locate(field: Field, key: &FlowKey, layout: &Layout) -> Option<Place> {
    let network = layout.network;
    match (field, key.eth_type) {
        (Field::EthType, _) => Some(Place::plain(layout.ethertype()?, 2)),
        (Field::MplsLse, _) if key.is_mpls() => Some(Place::plain(network, 4)),
        (Field::PbbItag, ethertype::PBB) => Some(Place::plain(network, 4)),
        _ if !layout.has_network => None,
        (Field::TpSrc | Field::TpDst, _) => {
            let len = if matches!(key.nw_proto, ip_proto::ICMP | ip_proto::ICMPV6) { 1 } else { 2 };
            let at = layout.transport? + if field == Field::TpDst { len } else { 0 };
            Some(Place::covered(at, len, ChecksumCoverage::Header))
        }
        (_, ethertype::IPV4) => locate_in_ipv4(field, network),
        (_, ethertype::IPV6) => locate_in_ipv6(field, key, layout),
        _ => locate_in_arp(field, network),
    }
}

fn locate_in_arp(field: Field, arp: usize) -> Option<Place> {
    let (at, len) = match field {
        Field::ArpOp => (6, 2),
        Field::ArpSha => (8, 6),
        Field::NwSrc => (14, 4),
        Field::ArpTha => (18, 6),
        Field::NwDst => (24, 4),
        _ => return None,
    };
    Some(Place::plain(arp + at, len))
}

fn locate_in_ipv4(field: Field, ip: usize) -> Option<Place> {
    let (at, len, cover) = match field {
        Field::NwTos => (1, 1, ChecksumCoverage::None),
        Field::NwTtl => (8, 1, ChecksumCoverage::None),
        Field::NwProto => (9, 1, ChecksumCoverage::PseudoHeader),
        Field::NwSrc => (12, 4, ChecksumCoverage::PseudoHeader),
        Field::NwDst => (16, 4, ChecksumCoverage::PseudoHeader),
        _ => return None,
    };
    Some(Place { in_ipv4_header: true, ..Place::covered(ip + at, len, cover) })
}

fn locate_in_ipv6(field: Field, key: &FlowKey, layout: &Layout) -> Option<Place> {
    let ip = layout.network;
    Some(match field {
        Field::NwTos => Place { shift: 4, ..Place::plain(ip, 2) },
        Field::Ipv6Label => Place::plain(ip + 1, 3),
        Field::NwProto => Place::covered(layout.protocol, 1, ChecksumCoverage::PseudoHeader),
        Field::NwTtl => Place::plain(ip + 7, 1),
        Field::Ipv6Src => Place::covered(ip + 8, 16, ChecksumCoverage::PseudoHeader),
        Field::Ipv6Dst if layout.is_source_routed => Place::plain(ip + 24, 16),
        Field::Ipv6Dst => Place::covered(ip + 24, 16, ChecksumCoverage::PseudoHeader),
        Field::NdTarget if ipv6::is_neighbour_discovery(key) => {
            Place::covered(layout.transport? + 8, 16, ChecksumCoverage::Header)
        }
        Field::ArpSha => Place::covered(layout.link_addresses[0]?, 6, ChecksumCoverage::Header),
        Field::ArpTha => Place::covered(layout.link_addresses[1]?, 6, ChecksumCoverage::Header),
        _ => return None,
    })
}

/// Returns what a checksum over the field gains. Every header starts at an even offset.
fn overwrite(frame: &mut [u8], place: Place, write: &FieldWrite) -> Option<u16> {
    let end = place.at + place.len;
    let words = place.at & !1..end.next_multiple_of(2);
    let before = checksum::sum(frame.get(words.clone())?);
    let value = (write.value << place.shift).to_le_bytes();
    let mask = (write.mask << place.shift).to_le_bytes();
    for ((byte, value), mask) in frame[place.at..end].iter_mut().rev().zip(value).zip(mask) {
        *byte = *byte & !mask | value & mask;
    }
    Some(checksum::difference(before, checksum::sum(&frame[words])))
}

//! Does in software the checksumming and segmentation that a sender left undone.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload, ethertype, ip_proto};

use crate::bytes::{be16, be32, put, put16};
use crate::checksum::{self, offset};
use crate::extract::{Layout, survey, tcp_header_len};
use crate::ipv6;

/// The values of a virtio-net header's `flags` and `gso_type`.
pub const NEEDS_CHECKSUM: u8 = 1;
pub const GSO_TCPV4: u8 = 1;
pub const GSO_TCPV6: u8 = 4;
pub const GSO_UDP: u8 = 5;
const GSO_ECN: u8 = 0x80;

/// The most frames that one is cut into: 64 KiB at the smallest segment size that Linux's TCP
/// uses. It bounds the work that one frame can cause.
const MAX_SEGMENTS: usize = 8192;
const UDP_HEADER_LEN: usize = 8;
const GRE_CHECKSUM_AT: usize = 4;

pub fn needs_segmenting(offload: Offload) -> bool {
    offload.gso_type != 0
}

/// Where the unfinished checksum starts, if there is one.
pub fn checksum_start(offload: Offload) -> Option<usize> {
    (offload.flags & NEEDS_CHECKSUM != 0).then_some(offload.csum_start.into())
}

/// The same work, after the headers have grown by `growth` bytes.
pub fn shifted(mut offload: Offload, growth: i16) -> Option<Offload> {
    if checksum_start(offload).is_some() {
        offload.csum_start = offload.csum_start.checked_add_signed(growth)?;
    }
    if offload.header_len != 0 {
        offload.header_len = offload.header_len.saturating_add_signed(growth);
    }
    Some(offload)
}

/// Whether a virtio-net header tells the kernel enough to finish this frame. It cannot speak of
/// SCTP's CRC, nor of segments inside MPLS, PBB or a tunnel. `headers` is the frame's start.
#[inline]
pub fn kernel_can_finish(headers: &[u8], offload: Offload) -> bool {
    if !needs_segmenting(offload) {
        return !is_sctp(offload);
    }
    let (key, layout) = survey(headers);
    segmented_protocol(offload) == Some(key.nw_proto)
        && checksum_start(offload).is_none_or(|start| layout.transport == Some(start))
}

/// The work left undone in a frame that came out of an IP socket, which does not say.
///
/// A sender on this host leaves the sum of the pseudo-header where the checksum belongs, and may
/// not have cut its TCP segments. A finished checksum that happens to equal that sum is finished to
/// the same value again.
pub fn infer(frame: &[u8]) -> Offload {
    /// The segments' own size is lost. IP packets of this length fit any link that carries IPv6.
    const SAFE_PACKET_LEN: usize = 1280;
    const CWR: u16 = 0x80;

    let (key, layout) = survey(frame);
    let unfinished = || {
        let datagram = Datagram::outermost(&key, &layout).filter(|_| key.nw_frag == 0)?;
        let transport = datagram.transport?;
        let field = match key.nw_proto {
            ip_proto::TCP => offset::TCP,
            ip_proto::UDP => offset::UDP,
            _ => return None,
        };
        let others = [key.nw_proto.into(), u16::try_from(frame.len() - transport).ok()?];
        let sum = others.into_iter().fold(datagram.sum_of_addresses(frame)?, checksum::add);
        be16(frame, transport + field).filter(|&stated| stated == sum)?;
        let (csum_start, csum_offset) = (transport.try_into().ok()?, field as u16);
        let mut offload =
            Offload { flags: NEEDS_CHECKSUM, csum_start, csum_offset, ..Offload::default() };
        if key.nw_proto == ip_proto::TCP && frame.len() - datagram.ip > SAFE_PACKET_LEN {
            let payload = transport + tcp_header_len(frame, transport)?;
            let size =
                SAFE_PACKET_LEN.checked_sub(payload - datagram.ip).filter(|&size| size != 0)?;
            let kind = if datagram.is_ipv4 { GSO_TCPV4 } else { GSO_TCPV6 };
            offload.gso_type = if key.tcp_flags & CWR == 0 { kind } else { kind | GSO_ECN };
            (offload.header_len, offload.gso_size) = (payload as u16, size as u16);
        }
        Some(offload)
    };
    unfinished().unwrap_or_default()
}

/// Calls `emit` with each frame that would be on the wire. They are built in `scratch`.
pub fn finish(
    frame: &[u8],
    offload: Offload,
    scratch: &mut Vec<u8>,
    mut emit: impl FnMut(&[u8]),
) -> Result<(), DropReason> {
    if needs_segmenting(offload) {
        let plan = Plan::new(frame, offload).ok_or(DropReason::Malformed)?;
        let (headers, payload) = frame.split_at(plan.payload);
        let count = payload.len().div_ceil(plan.size);
        if count > MAX_SEGMENTS {
            return Err(DropReason::TooBig);
        }
        for (index, piece) in payload.chunks(plan.size).enumerate() {
            scratch.clear();
            scratch.extend_from_slice(headers);
            scratch.extend_from_slice(piece);
            plan.complete(scratch, index, index + 1 == count).ok_or(DropReason::Malformed)?;
            emit(scratch);
        }
    } else if checksum_start(offload).is_some() {
        scratch.clear();
        scratch.extend_from_slice(frame);
        finish_checksum(scratch, offload).ok_or(DropReason::Malformed)?;
        emit(scratch);
    } else {
        emit(frame);
    }
    Ok(())
}

/// Only the place of the checksum gives SCTP away.
fn is_sctp(offload: Offload) -> bool {
    checksum_start(offload).is_some() && usize::from(offload.csum_offset) == offset::SCTP
}

fn segmented_protocol(offload: Offload) -> Option<u8> {
    match offload.gso_type & !GSO_ECN {
        GSO_TCPV4 | GSO_TCPV6 => Some(ip_proto::TCP),
        GSO_UDP => Some(ip_proto::UDP),
        _ => None,
    }
}

fn finish_checksum(frame: &mut [u8], offload: Offload) -> Option<()> {
    let covered = frame.get_mut(checksum_start(offload)?..)?;
    if is_sctp(offload) {
        return put(covered, offset::SCTP, checksum::sctp(covered)?.to_le_bytes());
    }
    let at = usize::from(offload.csum_offset);
    let finished = !checksum::sum(covered);
    put16(covered, at, if at == offset::TCP { finished } else { checksum::nonzero(finished) })
}

/// An IP header, and the transport header that it carries.
#[derive(Clone, Copy)]
struct Datagram {
    ip: usize,
    is_ipv4: bool,
    protocol: u8,
    transport: Option<usize>,
}

impl Datagram {
    fn outermost(key: &FlowKey, layout: &Layout) -> Option<Self> {
        (key.is_ip() && layout.has_network).then_some(Self {
            ip: layout.network,
            is_ipv4: key.eth_type == ethertype::IPV4,
            protocol: key.nw_proto,
            transport: layout.transport,
        })
    }

    /// Nothing says where an encapsulated IP header is. It is the last before the transport
    /// header whose length reaches the end of the frame.
    fn encapsulated(frame: &[u8], transport: usize, protocol: u8) -> Option<Self> {
        (0..=transport.checked_sub(20)?).rev().find_map(|ip| {
            let first = *frame.get(ip)?;
            let (field, uncounted) = match first >> 4 {
                4 if ip + usize::from(first & 0x0f) * 4 == transport => (2, 0),
                6 if ip + ipv6::HEADER_LEN <= transport => (4, ipv6::HEADER_LEN),
                _ => return None,
            };
            let end = ip + uncounted + usize::from(be16(frame, ip + field)?);
            let is_ipv4 = uncounted == 0;
            (end == frame.len()).then_some(Self {
                ip,
                is_ipv4,
                protocol,
                transport: Some(transport),
            })
        })
    }

    /// Where the header after IP's is. Of IPv6's extension headers, tunnels use only the one with
    /// their encapsulation limit.
    fn payload(&self, frame: &[u8]) -> Option<usize> {
        const DESTINATION_OPTIONS: u8 = 60;
        if self.is_ipv4 {
            return Some(self.ip + usize::from(frame.get(self.ip)? & 0x0f) * 4);
        }
        let next = self.ip + ipv6::HEADER_LEN;
        match *frame.get(self.ip + 6)? {
            DESTINATION_OPTIONS => Some(next + (usize::from(*frame.get(next + 1)?) + 1) * 8),
            _ => Some(next),
        }
    }

    /// Fits the IP header to the segment with this index.
    fn complete_ip(&self, segment: &mut [u8], index: usize) -> Option<()> {
        let ip = segment.get_mut(self.ip..)?;
        let len = u16::try_from(ip.len()).ok()?;
        if !self.is_ipv4 {
            return put16(ip, 4, len.checked_sub(ipv6::HEADER_LEN as u16)?);
        }
        put16(ip, 2, len)?;
        put16(ip, 4, be16(ip, 4)?.wrapping_add(index as u16))?;
        put16(ip, offset::IPV4, 0)?;
        let sum = checksum::sum(ip.get(..usize::from(ip[0] & 0x0f) * 4)?);
        put16(ip, offset::IPV4, !sum)
    }

    fn sum_of_addresses(&self, frame: &[u8]) -> Option<u16> {
        let addresses = if self.is_ipv4 { 12..20 } else { 8..40 };
        Some(checksum::sum(frame.get(self.ip..)?.get(addresses)?))
    }

    /// Writes UDP's length, and TCP's or UDP's checksum.
    fn complete_transport(&self, segment: &mut [u8], addresses: u16) -> Option<()> {
        let packet = segment.get_mut(self.transport?..)?;
        let len = u16::try_from(packet.len()).ok()?;
        let is_udp = self.protocol == ip_proto::UDP;
        let at = if is_udp { offset::UDP } else { offset::TCP };
        if is_udp {
            put16(packet, 4, len)?;
        }
        put16(packet, at, [self.protocol.into(), len].into_iter().fold(addresses, checksum::add))?;
        let finished = !checksum::sum(packet);
        put16(packet, at, if is_udp { checksum::nonzero(finished) } else { finished })
    }
}

/// How to cut one frame into segments.
struct Plan {
    inner: Datagram,
    /// The sum of the addresses in `inner`'s pseudo-header.
    addresses: u16,
    tunnel: Option<Datagram>,
    /// Where the tunnel's GRE header is, if it has a checksum.
    gre_with_checksum: Option<usize>,
    payload: usize,
    size: usize,
}

impl Plan {
    fn new(frame: &[u8], offload: Offload) -> Option<Self> {
        let protocol = segmented_protocol(offload)?;
        let (key, layout) = survey(frame);
        let outermost = Datagram::outermost(&key, &layout);
        let transport = checksum_start(offload).or(layout.transport)?;
        let (inner, tunnel) = match outermost.filter(|outer| outer.transport == Some(transport)) {
            Some(outer) => (Datagram { protocol, ..outer }, None),
            None => {
                let inner = Datagram::encapsulated(frame, transport, protocol)?;
                (inner, outermost.filter(|outer| outer.ip != inner.ip))
            }
        };
        let (header_len, field) = match protocol {
            ip_proto::TCP => {
                (tcp_header_len(frame, transport).filter(|&len| len >= 20)?, offset::TCP)
            }
            _ => (UDP_HEADER_LEN, offset::UDP),
        };
        let payload = Some(transport + header_len).filter(|&start| start < frame.len())?;
        let addresses = if layout.is_source_routed && tunnel.is_none() {
            // The final destination is in the sum that the sender began.
            let others =
                checksum::add(protocol.into(), u16::try_from(frame.len() - transport).ok()?);
            checksum::difference(others, be16(frame, transport + field)?)
        } else {
            inner.sum_of_addresses(frame)?
        };
        let size = Some(usize::from(offload.gso_size)).filter(|&size| size != 0)?;
        let gre = tunnel.filter(|it| it.protocol == ip_proto::GRE).and_then(|it| it.payload(frame));
        let gre_with_checksum = gre.filter(|&at| frame.get(at).is_some_and(|it| it & 0x80 != 0));
        Some(Self { inner, addresses, tunnel, gre_with_checksum, payload, size })
    }

    fn complete(&self, segment: &mut [u8], index: usize, is_last: bool) -> Option<()> {
        if self.inner.protocol == ip_proto::TCP {
            self.complete_tcp(segment.get_mut(self.inner.transport?..)?, index, is_last)?;
        }
        self.inner.complete_ip(segment, index)?;
        self.inner.complete_transport(segment, self.addresses)?;
        let Some(tunnel) = self.tunnel else { return Some(()) };
        tunnel.complete_ip(segment, index)?;
        if let Some(gre) = self.gre_with_checksum {
            let packet = segment.get_mut(gre..)?;
            put16(packet, GRE_CHECKSUM_AT, 0)?;
            return put16(packet, GRE_CHECKSUM_AT, !checksum::sum(packet));
        }
        let Some(udp) = tunnel.transport.filter(|_| tunnel.protocol == ip_proto::UDP) else {
            return Some(());
        };
        if be16(segment, udp + offset::UDP)? == 0 {
            return put16(segment, udp + 4, u16::try_from(segment.len() - udp).ok()?);
        }
        tunnel.complete_transport(segment, tunnel.sum_of_addresses(segment)?)
    }

    fn complete_tcp(&self, tcp: &mut [u8], index: usize, is_last: bool) -> Option<()> {
        const FIN_AND_PSH: u8 = 0x09;
        const CWR: u8 = 0x80;

        let sequence = be32(tcp, 4)?.wrapping_add((index * self.size) as u32);
        put(tcp, 4, sequence.to_be_bytes())?;
        let flags = tcp.get_mut(13)?;
        if index != 0 {
            *flags &= !CWR;
        }
        if !is_last {
            *flags &= !FIN_AND_PSH;
        }
        Some(())
    }
}

//! What lies between the outer IP header and the frame: RFC 7348, RFC 8926, RFC 2784 and RFC 2890.

use troupe_config::Encapsulation;
use troupe_packet::{ETHERNET_HEADER_LEN, checksum, offload};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Offload, TunnelHeader};

pub const UDP_HEADER_LEN: usize = 8;
/// The type of an Ethernet payload, in Geneve and GRE.
const BRIDGING: [u8; 2] = [0x65, 0x58];
const VXLAN_HAS_KEY: u8 = 0x08;
const GENEVE_CONTROL: u8 = 0x80;
const GENEVE_CRITICAL: u8 = 0x40;
const OPTION_CRITICAL: u8 = 0x80;
pub const GRE_HAS_CHECKSUM: u8 = 0x80;
const GRE_HAS_KEY: u8 = 0x20;
const GRE_HAS_SEQUENCE: u8 = 0x10;
/// Source routing, in the first byte, and the version, in the second.
const GRE_MUST_BE_ZERO: [u8; 2] = [0x4c, 0x07];

pub fn is_gre(header: &TunnelHeader) -> bool {
    header.udp_port == 0
}

/// The length of what [`wrap`] puts before a frame.
pub fn len(header: &TunnelHeader) -> usize {
    if is_gre(header) {
        4 * (1 + usize::from(header.checksum) + usize::from(header.key != 0))
    } else {
        8
    }
}

/// By how much the outer IP packet is longer than its frame.
pub fn overhead(header: &TunnelHeader) -> usize {
    let udp = if is_gre(header) { 0 } else { UDP_HEADER_LEN };
    len(header) + udp + if header.remote.is_ipv6() { 40 } else { 20 }
}

/// Appends what follows the UDP header or, for GRE, the IP header.
pub fn wrap(out: &mut Vec<u8>, encapsulation: Encapsulation, header: &TunnelHeader, frame: &[u8]) {
    let first_word = match encapsulation {
        Encapsulation::Vxlan => [VXLAN_HAS_KEY, 0, 0, 0],
        Encapsulation::Geneve => [0, 0, BRIDGING[0], BRIDGING[1]],
        Encapsulation::Gre | Encapsulation::Ip6Gre => return wrap_in_gre(out, header, frame),
    };
    for part in [&first_word, &((header.key as u32) << 8).to_be_bytes(), frame] {
        out.extend_from_slice(part);
    }
}

fn wrap_in_gre(out: &mut Vec<u8>, header: &TunnelHeader, frame: &[u8]) {
    let start = out.len();
    out.extend_from_slice(&[0, 0, BRIDGING[0], BRIDGING[1]]);
    if header.checksum {
        out[start] |= GRE_HAS_CHECKSUM;
        out.extend_from_slice(&[0; 4]);
    }
    if header.key != 0 {
        out[start] |= GRE_HAS_KEY;
        out.extend_from_slice(&(header.key as u32).to_be_bytes());
    }
    out.extend_from_slice(frame);
    if header.checksum {
        let sum = checksum::sum(&out[start..]);
        out[start + 4..][..2].copy_from_slice(&(!sum).to_be_bytes());
    }
}

/// What a tunnel packet carries.
#[derive(Debug, PartialEq, Eq)]
pub struct Inner<'a> {
    pub key: u32,
    pub frame: &'a [u8],
    pub offload: Offload,
}

/// `packet` is what follows the UDP header or, for GRE, the IP header.
pub fn unwrap(encapsulation: Encapsulation, packet: &[u8]) -> Result<Inner<'_>, DropReason> {
    match encapsulation {
        Encapsulation::Vxlan => unwrap_vxlan(packet),
        Encapsulation::Geneve => unwrap_geneve(packet).transpose()?,
        Encapsulation::Gre | Encapsulation::Ip6Gre => unwrap_gre(packet),
    }
    .ok_or(DropReason::TunnelMalformed)
}

fn take_word(bytes: &mut &[u8]) -> Option<[u8; 4]> {
    bytes.split_off(..4)?.try_into().ok()
}

fn inner(key: u32, frame: &[u8]) -> Option<Inner<'_>> {
    (frame.len() >= ETHERNET_HEADER_LEN).then(|| Inner {
        key,
        frame,
        offload: offload::infer(frame),
    })
}

fn unwrap_vxlan(mut rest: &[u8]) -> Option<Inner<'_>> {
    take_word(&mut rest).filter(|[flags, ..]| flags & VXLAN_HAS_KEY != 0)?;
    inner(u32::from_be_bytes(take_word(&mut rest)?) >> 8, rest)
}

fn unwrap_geneve(mut rest: &[u8]) -> Option<Result<Inner<'_>, DropReason>> {
    let [first, flags, protocol @ ..] = take_word(&mut rest)?;
    if first >> 6 != 0 || flags & GENEVE_CONTROL != 0 || protocol != BRIDGING {
        return None;
    }
    let key = u32::from_be_bytes(take_word(&mut rest)?) >> 8;
    let options = rest.split_off(..4 * usize::from(first))?;
    let is_critical = has_critical_option(options)? || flags & GENEVE_CRITICAL != 0;
    if is_critical { Some(Err(DropReason::TunnelCriticalOption)) } else { inner(key, rest).map(Ok) }
}

/// `None` if one of these Geneve options is cut short.
pub fn has_critical_option(mut options: &[u8]) -> Option<bool> {
    let mut is_critical = false;
    while let Some([_, _, kind, words]) = take_word(&mut options) {
        options.split_off(..4 * usize::from(words & 0x1f))?;
        is_critical |= kind & OPTION_CRITICAL != 0;
    }
    Some(is_critical)
}

fn unwrap_gre(packet: &[u8]) -> Option<Inner<'_>> {
    let mut rest = packet;
    let [flags, version, protocol @ ..] = take_word(&mut rest)?;
    if flags & GRE_MUST_BE_ZERO[0] != 0
        || version & GRE_MUST_BE_ZERO[1] != 0
        || protocol != BRIDGING
    {
        return None;
    }
    let mut optional = |flag| if flags & flag == 0 { Some([0; 4]) } else { take_word(&mut rest) };
    let (stated, key, _) =
        (optional(GRE_HAS_CHECKSUM)?, optional(GRE_HAS_KEY)?, optional(GRE_HAS_SEQUENCE)?);
    let inner = inner(u32::from_be_bytes(key), rest)?;
    // A sender on this host leaves this checksum, or the one inside, to a device that never comes.
    let is_unfinished = stated == [0; 4] || inner.offload != Offload::default();
    (is_unfinished || checksum::sum(packet) == u16::MAX).then_some(inner)
}

#[cfg(test)]
mod tests;

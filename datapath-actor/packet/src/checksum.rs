//! The Internet checksum (RFC 1071, RFC 1624) and SCTP's CRC.

use crc::{CRC_32_ISCSI, Crc};

use crate::bytes::{be16, put16};

/// Where each header keeps its checksum.
pub mod offset {
    pub const IPV4: usize = 10;
    pub const ICMP: usize = 2;
    pub const TCP: usize = 16;
    pub const UDP: usize = 6;
    pub const SCTP: usize = 8;
}

static CRC32C: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// Ones' complement addition.
pub fn add(left: u16, right: u16) -> u16 {
    let (sum, carry) = left.overflowing_add(right);
    sum + u16::from(carry)
}

/// The ones' complement sum of big-endian words.
pub fn sum(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut last = [0; 4];
    last[..rest.len()].copy_from_slice(rest);
    // The sum is the same in either byte order, so it is swapped once, at the end.
    let widen = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
    let total = words.iter().map(widen).sum::<u64>() + widen(&last);
    u16::from_be([0, 16, 32, 48].into_iter().map(|shift| (total >> shift) as u16).fold(0, add))
}

/// What a sum gains when `old` is replaced by `new`.
pub fn difference(old: u16, new: u16) -> u16 {
    add(!old, new)
}

/// Mends the finished checksum at `at`, after the sum that it covers has gained `gain`.
pub fn mend(frame: &mut [u8], at: usize, gain: u16) -> Option<()> {
    put16(frame, at, !add(!be16(frame, at)?, gain))
}

/// Mends an unfinished checksum, which is the plain sum of the pseudo-header.
pub fn mend_partial(frame: &mut [u8], at: usize, gain: u16) -> Option<()> {
    put16(frame, at, add(be16(frame, at)?, gain))
}

/// UDP reserves zero for "no checksum", and sends its other form.
pub fn nonzero(checksum: u16) -> u16 {
    if checksum == 0 { 0xffff } else { checksum }
}

/// The CRC that an SCTP packet should carry, whatever it carries now.
pub fn sctp(packet: &[u8]) -> Option<u32> {
    let mut digest = CRC32C.digest();
    digest.update(packet.get(..offset::SCTP)?);
    digest.update(&[0; 4]);
    digest.update(packet.get(offset::SCTP + 4..)?);
    Some(digest.finalize())
}

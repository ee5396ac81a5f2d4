//! The pcap file format, in this host's byte order.

use std::io::{Result, Write};
use std::time::Duration;

/// The most that readers accept, and more than any offloaded frame but those of BIG TCP.
pub const MAX_FRAME: usize = 262_144;
const MAGIC_MICROSECONDS: u32 = 0xa1b2_c3d4;
const VERSION: [u16; 2] = [2, 4];
const LINK_ETHERNET: u32 = 1;

pub fn write_header(out: &mut impl Write) -> Result<()> {
    out.write_all(&MAGIC_MICROSECONDS.to_ne_bytes())?;
    out.write_all(VERSION.map(u16::to_ne_bytes).as_flattened())?;
    out.write_all([0, 0, MAX_FRAME as u32, LINK_ETHERNET].map(u32::to_ne_bytes).as_flattened())
}

/// `time` is since 1970, and `length` is the frame's before it was cut to fit a buffer.
pub fn write_frame(
    out: &mut impl Write,
    time: Duration,
    bytes: &[u8],
    length: usize,
) -> Result<()> {
    let header = [time.as_secs() as u32, time.subsec_micros(), bytes.len() as u32, length as u32];
    out.write_all(header.map(u32::to_ne_bytes).as_flattened())?;
    out.write_all(bytes)
}

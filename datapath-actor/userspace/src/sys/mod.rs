//! The system calls that have no safe wrapper.

#![allow(unsafe_code)]

mod packet_socket;
mod ring;
mod tap;

use std::io;

pub use packet_socket::{Arrival, MAX_MESSAGES, PacketSocket};
pub use ring::{Place, Ring, SLOTS};
pub use tap::Tap;

/// The length of the virtio-net header that precedes every frame, in both directions.
pub const VNET_HEADER_LEN: usize = 10;

fn check(result: libc::c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

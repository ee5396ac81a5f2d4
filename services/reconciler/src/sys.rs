//! The calls that have no safe wrapper. Only a device's driver knows its speed and its offloads.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use rtnetlink::sys::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use troupe_vocabulary::link::{Medium, Speed};

const ETHTOOL_GSET: u32 = 1;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_SFLAGS: u32 = 0x26;
const ETH_FLAG_LRO: u32 = 1 << 15;
const DUPLEX_HALF: u8 = 0;
const PORT_TP: u8 = 0;
const PORT_FIBRE: u8 = 3;
const PORT_DA: u8 = 5;

/// The kernel's `struct ethtool_cmd`.
#[derive(Default)]
#[repr(C)]
struct Settings {
    command: u32,
    _modes: [u32; 2],
    speed_low: u16,
    duplex: u8,
    port: u8,
    _transceiver: [u32; 3],
    speed_high: u16,
    _rest: [u16; 7],
}

const _: () = assert!(size_of::<Settings>() == 44);

pub fn register(socket: Socket) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: the socket owns its descriptor and never replaces it, and it moves into the `AsyncFd`.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}

/// `command` is one of those above, with the structure that goes with it.
fn ethtool<T>(device: &str, command: &mut T) -> io::Result<()> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: std::ptr::from_mut(command).cast() },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(device.bytes()) {
        *to = from as libc::c_char;
    }
    let socket = UnixDatagram::unbound()?;
    // SAFETY: this request reads one `ifreq` and fills the structure that it points to. Each caller
    // passes the one of its command, for which any bits are valid. Both outlive the call.
    let result =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Returns whether it was on. Frames that a device merges this way cannot be cut again.
pub fn turn_lro_off(device: &str) -> io::Result<bool> {
    let mut read = [ETHTOOL_GFLAGS, 0];
    if ethtool(device, &mut read).is_err() || read[1] & ETH_FLAG_LRO == 0 {
        return Ok(false);
    }
    ethtool(device, &mut [ETHTOOL_SFLAGS, read[1] & !ETH_FLAG_LRO]).map(|()| true)
}

/// `None` if the driver does not know. It may take milliseconds to ask the hardware.
pub fn speed_of(device: &str) -> Option<Speed> {
    let mut settings = Settings { command: ETHTOOL_GSET, ..Settings::default() };
    ethtool(device, &mut settings).ok()?;
    let megabits = u32::from(settings.speed_high) << 16 | u32::from(settings.speed_low);
    (1..u32::MAX).contains(&megabits).then_some(Speed {
        megabits,
        is_half_duplex: settings.duplex == DUPLEX_HALF,
        medium: match settings.port {
            PORT_TP | PORT_DA => Medium::Copper,
            PORT_FIBRE => Medium::Fibre,
            _ => Medium::Other,
        },
    })
}

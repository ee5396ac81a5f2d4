//! Asks a device's driver for its speed, which rtnetlink does not tell.

#![allow(unsafe_code)]

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use troupe_messages::view::{Medium, Speed};

const ETHTOOL_GSET: u32 = 1;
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

/// `None` if the driver does not know. It may take milliseconds to ask the hardware.
pub fn speed_of(device: &str) -> Option<Speed> {
    let mut settings = Settings { command: ETHTOOL_GSET, ..Settings::default() };
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: (&raw mut settings).cast() },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(device.bytes()) {
        *to = from as libc::c_char;
    }
    let socket = UnixDatagram::unbound().ok()?;
    // SAFETY: this request reads one `ifreq` and fills the `ethtool_cmd` that it points to, for
    // which any bits are valid. Both outlive the call.
    let result =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    let megabits = u32::from(settings.speed_high) << 16 | u32::from(settings.speed_low);
    (result == 0 && (1..u32::MAX).contains(&megabits)).then_some(Speed {
        megabits,
        is_half_duplex: settings.duplex == DUPLEX_HALF,
        medium: match settings.port {
            PORT_TP | PORT_DA => Medium::Copper,
            PORT_FIBRE => Medium::Fibre,
            _ => Medium::Other,
        },
    })
}

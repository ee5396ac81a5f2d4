//! A TAP device that carries virtio-net headers.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use super::check;

const TCP_OFFLOADS: libc::c_uint =
    libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
/// Since Linux 6.2.
const UDP_OFFLOADS: libc::c_uint = libc::TUN_F_USO4 | libc::TUN_F_USO6;

#[derive(Debug)]
pub struct Tap(File);

impl Tap {
    pub const CONTROL_DEVICE: &str = "/dev/net/tun";

    /// Has no device yet.
    pub fn open() -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NONBLOCK);
        options.open(Self::CONTROL_DEVICE).map(Self)
    }

    /// Creates the device, or takes the persistent one of this name.
    pub fn connect(&self, name: &str) -> io::Result<()> {
        let mut request = empty_request();
        // The kernel would read `%` as a pattern.
        if name.len() >= request.ifr_name.len() || name.contains(['%', '\0']) {
            return Err(io::ErrorKind::InvalidFilename.into());
        }
        request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(to, byte)| *to = byte as _);
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as _;
        // SAFETY: this request reads and writes one `ifreq`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
        self.set(libc::TUNSETOFFLOAD, TCP_OFFLOADS | UDP_OFFLOADS)
            .or_else(|_| self.set(libc::TUNSETOFFLOAD, TCP_OFFLOADS))
    }

    /// Whether the device outlives this descriptor.
    pub fn set_persistent(&self, is_persistent: bool) -> io::Result<()> {
        self.set(libc::TUNSETPERSIST, is_persistent.into())
    }

    fn set(&self, request: libc::Ioctl, value: libc::c_uint) -> io::Result<()> {
        // SAFETY: both callers' requests take a plain integer, and touch no memory.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), request, libc::c_ulong::from(value)) })?;
        Ok(())
    }

    /// Whether the device still exists, in whichever namespace.
    pub fn has_device(&self) -> bool {
        let mut request = empty_request();
        // SAFETY: this request writes one `ifreq`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNGETIFF, &raw mut request) }).is_ok()
    }

    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.0).read(buffer)
    }

    pub fn send(&self, frame: [&[u8]; 2]) -> io::Result<()> {
        (&self.0).write_vectored(&frame.map(IoSlice::new)).map(drop)
    }
}

fn empty_request() -> libc::ifreq {
    // SAFETY: it holds only integers and raw pointers.
    unsafe { std::mem::zeroed() }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

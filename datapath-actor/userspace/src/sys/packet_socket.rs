//! A packet socket that carries virtio-net headers.

use std::io::{self, IoSlice};
use std::mem::{MaybeUninit, zeroed};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::ptr::null_mut;

use libc::{SOL_PACKET, SOL_SOCKET, c_int};
use nix::sys::eventfd::{EfdFlags, EventFd};
use socket2::{Domain, Socket, Type};

use super::check;

/// The most messages in one system call.
pub const MAX_MESSAGES: usize = 64;
/// Holds one TCP window at Linux's default maximum. Memory is used only while frames wait.
const BUFFER_BYTES: c_int = 4 << 20;

/// What the kernel says about a frame that it delivers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// With the virtio-net header, and even if the buffer was too small.
    pub len: usize,
    /// The outer VLAN tag, which the kernel has taken out of the frame.
    pub tag: Option<[u8; 4]>,
}

pub(super) fn tag(status: u32, tpid: u16, tci: u16) -> Option<[u8; 4]> {
    let tag = u32::from(tpid) << 16 | u32::from(tci);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}

/// The only control message that the socket is set to deliver.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

#[derive(Debug)]
pub struct PacketSocket {
    socket: Socket,
}

impl PacketSocket {
    /// Receives nothing until it is bound.
    pub fn unbound() -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let this = Self { socket };
        for option in [libc::PACKET_VNET_HDR, libc::PACKET_AUXDATA, libc::PACKET_IGNORE_OUTGOING] {
            this.set(SOL_PACKET, option, &1)?;
        }
        for (forced, capped) in
            [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)]
        {
            // Root of a user namespace gets no more than the system's limit.
            this.set(SOL_SOCKET, forced, &BUFFER_BYTES)
                .or_else(|_| this.set(SOL_SOCKET, capped, &BUFFER_BYTES))?;
        }
        Ok(this)
    }

    pub(super) fn set<T>(&self, level: c_int, option: c_int, value: &T) -> io::Result<()> {
        let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
        // SAFETY: the kernel reads at most `len` bytes, all within `value`.
        check(unsafe { libc::setsockopt(self.socket.as_raw_fd(), level, option, value, len) })?;
        Ok(())
    }

    pub fn bind(&self, ifindex: u32) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: ifindex as c_int,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the kernel reads `len` bytes, which is all of `address`.
        check(unsafe { libc::bind(self.socket.as_raw_fd(), (&raw const address).cast(), len) })?;
        Ok(())
    }

    /// The kernel undoes this when the socket is closed, however the process ends.
    pub fn set_promiscuous(&self, ifindex: u32, is_on: bool) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: ifindex as c_int,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        let option = if is_on { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        self.set(SOL_PACKET, option, &request)
    }

    /// `None` once the device has been deleted or has left the namespace.
    pub fn ifindex(&self) -> Option<u32> {
        // The address is shorter than a `sockaddr_ll`, which nix's `LinkAddr` does not accept.
        let mut address = self.socket.local_addr().ok()?.as_storage();
        // SAFETY: the storage is larger than a `sockaddr_ll`, for which any bits are valid.
        let address = unsafe { address.view_as::<libc::sockaddr_ll>() };
        u32::try_from(address.sll_ifindex).ok()
    }

    /// Clears the error that is raised when the device goes down, and says if there was one.
    pub fn take_error(&self) -> bool {
        matches!(self.socket.take_error(), Ok(Some(_)))
    }

    /// How many frames the socket has accepted, and how many it has dropped, since the last call.
    pub fn take_statistics(&self) -> (u64, u64) {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut len = size_of_val(&stats) as libc::socklen_t;
        let (socket, option) = (self.socket.as_raw_fd(), libc::PACKET_STATISTICS);
        // SAFETY: the kernel writes at most `len` bytes to `stats`, which is that long.
        unsafe { libc::getsockopt(socket, SOL_PACKET, option, (&raw mut stats).cast(), &mut len) };
        (stats.tp_packets.wrapping_sub(stats.tp_drops).into(), stats.tp_drops.into())
    }

    /// Closes the socket on a thread of its own, and leaves an inert descriptor in its place.
    ///
    /// Closing waits for an RCU grace period: tens of milliseconds that would stall a handler, or
    /// add up over a thousand ports. After a failure here, the socket is closed the slow way.
    pub fn hang_up(&self) {
        let inert = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let (Ok(inert), Ok(last)) = (inert, self.socket.try_clone()) else { return };
        // SAFETY: we own both descriptors, and ours is replaced atomically, so it stays open.
        unsafe { libc::dup3(inert.as_raw_fd(), self.socket.as_raw_fd(), libc::O_CLOEXEC) };
        let closer = std::thread::Builder::new().name("close".into()).stack_size(64 << 10);
        drop(closer.spawn(move || drop(last)));
    }

    /// Reads one frame into each buffer, as far as there are frames, and returns how many.
    pub fn receive<'a>(
        &self,
        buffers: impl Iterator<Item = &'a mut [u8]>,
        mut arrived: impl FnMut(Arrival),
    ) -> io::Result<usize> {
        let mut parts = [const { MaybeUninit::<(libc::iovec, Control)>::uninit() }; MAX_MESSAGES];
        let mut messages = [const { MaybeUninit::<libc::mmsghdr>::uninit() }; MAX_MESSAGES];
        let mut count = 0;
        for ((message, part), buffer) in messages.iter_mut().zip(&mut parts).zip(buffers) {
            let vector =
                libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
            // SAFETY: a `Control` holds only integers.
            let (vector, control) = part.write((vector, unsafe { zeroed() }));
            let header = &mut message.write(empty_message()).msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (vector, 1);
            header.msg_control = std::ptr::from_mut(control).cast();
            header.msg_controllen = size_of::<Control>() as _;
            count += 1;
        }
        let (socket, first) = (self.socket.as_raw_fd(), messages.as_mut_ptr().cast());
        // SAFETY: the first `count` messages are initialised. They point into `parts` and at the
        // buffers, which are all borrowed exclusively until the call returns.
        let received =
            unsafe { libc::recvmmsg(socket, first, count, libc::MSG_TRUNC as _, null_mut()) };
        let received = check(received)?;
        for (message, part) in messages.iter().zip(&parts).take(received) {
            // SAFETY: `received` is at most `count`, so both were written above.
            let (message, (_, control)) =
                unsafe { (message.assume_init_ref(), part.assume_init_ref()) };
            let data = &control.data;
            let tag = tag(data.tp_status, data.tp_vlan_tpid, data.tp_vlan_tci);
            arrived(Arrival { len: message.msg_len as usize, tag });
        }
        Ok(received)
    }

    /// Sends frames, each given in two parts, up to the first that fails. Returns how many went,
    /// or the error if none did.
    pub fn send<'a>(&self, frames: impl Iterator<Item = [&'a [u8]; 2]>) -> io::Result<usize> {
        let mut parts = [const { MaybeUninit::<[IoSlice<'a>; 2]>::uninit() }; MAX_MESSAGES];
        let mut messages = [const { MaybeUninit::<libc::mmsghdr>::uninit() }; MAX_MESSAGES];
        let mut count = 0;
        for ((message, part), frame) in messages.iter_mut().zip(&mut parts).zip(frames) {
            let header = &mut message.write(empty_message()).msg_hdr;
            header.msg_iov = part.write(frame.map(IoSlice::new)).as_mut_ptr().cast();
            header.msg_iovlen = if frame[1].is_empty() { 1 } else { 2 };
            count += 1;
        }
        // SAFETY: the first `count` messages are initialised, an `IoSlice` is laid out as an
        // `iovec`, and the frames stay borrowed until the call returns.
        check(unsafe {
            libc::sendmmsg(self.socket.as_raw_fd(), messages.as_mut_ptr().cast(), count, 0)
        })
    }
}

fn empty_message() -> libc::mmsghdr {
    // SAFETY: it holds only integers and raw pointers.
    unsafe { zeroed() }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for PacketSocket {
    fn drop(&mut self) {
        self.hang_up();
    }
}

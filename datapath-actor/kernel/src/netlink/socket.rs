//! The system calls that neli lacks.
#![allow(unsafe_code)]

use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::ptr::{self, NonNull};
use std::{fmt, io, mem, slice};

use neli::consts::socket::{Msg, NlFamily};
use neli::socket::NlSocket;
use neli::utils::Groups;
use nix::sys::mman::{self, MapFlags, MmapAdvise, ProtFlags};
use nix::sys::socket::{self, MsgFlags, NetlinkAddr, sockopt};

pub struct Socket {
    inner: NlSocket,
    address: u32,
}

impl Socket {
    pub fn open(family: NlFamily, groups: &[u32]) -> io::Result<Self> {
        let inner = NlSocket::connect(family, None, Groups::new_groups(groups))?;
        let socket = Self { address: inner.pid()?, inner };
        // Or an error would bring a copy of its request, frame and all.
        socket.enable(libc::NETLINK_CAP_ACK)?;
        Ok(socket)
    }

    /// A socket for messages that nobody asked for. When `queue_bytes` are waiting, the kernel
    /// drops and counts further ones, and goes on as soon as there is room.
    pub fn open_lossy(groups: &[u32], queue_bytes: usize) -> io::Result<Self> {
        let socket = Self::open(NlFamily::Generic, groups)?;
        socket.enable(libc::NETLINK_NO_ENOBUFS)?;
        // In a user namespace, the host's limit applies.
        if socket::setsockopt(&socket, sockopt::RcvBufForce, &queue_bytes).is_err() {
            socket.inner.set_recv_buffer_size(queue_bytes)?;
        }
        Ok(socket)
    }

    fn enable(&self, option: libc::c_int) -> io::Result<()> {
        let on: libc::c_int = 1;
        let (fd, len) = (self.inner.as_raw_fd(), size_of_val(&on) as libc::socklen_t);
        // SAFETY: the pointer and the length describe `on`, which outlives the call.
        let status =
            unsafe { libc::setsockopt(fd, libc::SOL_NETLINK, option, (&raw const on).cast(), len) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    /// What netlink calls its port id, and the openvswitch module its PID.
    pub fn address(&self) -> u32 {
        self.address
    }

    /// The kernel carries out every request, and queues the replies, before this returns.
    pub fn send(&self, requests: &[u8]) -> io::Result<()> {
        self.inner.send(requests, Msg::empty()).map(drop)
    }

    /// Hands a datagram to another socket, without waiting for room.
    pub fn pass_on(&self, datagram: &[u8], address: u32) -> io::Result<()> {
        let address = NetlinkAddr::new(address, 0);
        socket::sendto(self.inner.as_raw_fd(), datagram, &address, MsgFlags::MSG_DONTWAIT)?;
        Ok(())
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `inner` closes the descriptor only when it is dropped.
        unsafe { BorrowedFd::borrow_raw(self.inner.as_raw_fd()) }
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "netlink socket {}", self.address)
    }
}

/// Holds the largest frame that an attribute can, and its key.
const SLOT_LEN: usize = 68 * 1024;
/// A slot keeps the memory that a jumbo frame needs, and gives back what larger ones touched.
const KEPT_LEN: usize = 12 * 1024;

/// Room for a batch of datagrams. Only the pages that they have touched are resident.
pub struct Inbox {
    memory: NonNull<libc::c_void>,
    /// The headers point at these.
    _slots: Vec<libc::iovec>,
    headers: Vec<libc::mmsghdr>,
    filled: usize,
}

// SAFETY: every pointer leads to memory that the inbox alone owns.
unsafe impl Send for Inbox {}

impl Inbox {
    pub fn new(slot_count: usize) -> io::Result<Self> {
        let len = NonZeroUsize::new(slot_count * SLOT_LEN).ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let memory = unsafe { mman::mmap_anonymous(None, len, access, MapFlags::MAP_PRIVATE) }?;
        // SAFETY: this advice changes no contents. It fails if the kernel has no huge pages.
        let _ = unsafe { mman::madvise(memory, len.get(), MmapAdvise::MADV_NOHUGEPAGE) };
        let slot = |index: usize| libc::iovec {
            iov_base: memory.as_ptr().wrapping_byte_add(index * SLOT_LEN),
            iov_len: SLOT_LEN,
        };
        let mut slots: Vec<_> = (0..slot_count).map(slot).collect();
        let header = |slot: &mut libc::iovec| {
            // SAFETY: all zeros is a valid message header.
            let mut header: libc::mmsghdr = unsafe { mem::zeroed() };
            header.msg_hdr.msg_iov = slot;
            header.msg_hdr.msg_iovlen = 1;
            header
        };
        let headers = slots.iter_mut().map(header).collect();
        Ok(Self { memory, _slots: slots, headers, filled: 0 })
    }

    pub fn is_full(&self) -> bool {
        self.filled == self.headers.len()
    }

    /// Replaces the contents with what waits on the socket, which may be nothing.
    pub fn fill(&mut self, socket: &Socket) -> io::Result<usize> {
        self.filled = 0;
        let (headers, count) = (self.headers.as_mut_ptr(), self.headers.len() as libc::c_uint);
        let (fd, flags) = (socket.inner.as_raw_fd(), libc::MSG_DONTWAIT as _);
        // SAFETY: each header names one slot of the mapping, and `&mut self` rules out readers.
        let read = unsafe { libc::recvmmsg(fd, headers, count, flags, ptr::null_mut()) };
        match usize::try_from(read).map_err(|_| io::Error::last_os_error()) {
            Ok(read) => self.filled = read,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        Ok(self.filled)
    }

    pub fn datagrams(&self) -> impl Iterator<Item = &[u8]> {
        self.headers[..self.filled].iter().enumerate().map(|(index, header)| {
            let start = self.memory.as_ptr().wrapping_byte_add(index * SLOT_LEN).cast();
            // SAFETY: the range is inside one slot, and only `&mut self` methods change it.
            unsafe { slice::from_raw_parts(start, SLOT_LEN.min(header.msg_len as usize)) }
        })
    }

    /// Empties the inbox, and frees its memory if a datagram was unusually large.
    pub fn shrink(&mut self) {
        if self.datagrams().any(|datagram| datagram.len() > KEPT_LEN) {
            let len = self.filled * SLOT_LEN;
            // SAFETY: the range is in our mapping, and `&mut self` rules out readers.
            let _ = unsafe { mman::madvise(self.memory, len, MmapAdvise::MADV_DONTNEED) };
        }
        self.filled = 0;
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and nothing borrows it any more.
        let _ = unsafe { mman::munmap(self.memory, self.headers.len() * SLOT_LEN) };
    }
}

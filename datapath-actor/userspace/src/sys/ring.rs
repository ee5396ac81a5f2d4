//! A packet socket's receive ring, which delivers small frames without a system call.
//!
//! The slots are small, so that a deep ring takes little memory. A frame that does not fit still
//! takes a slot, which keeps its place in the order, and waits whole in the socket's queue.
//! Version 2 of the ring hands over each frame at once; version 3 would wait to fill a block.

use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use libc::SOL_PACKET;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::packet_socket::tag;
use super::{Arrival, PacketSocket, VNET_HEADER_LEN};

/// Holds a frame of up to 180 bytes.
const SLOT_BYTES: usize = 256;
pub const SLOTS: usize = 1024;
const RING_BYTES: usize = SLOT_BYTES * SLOTS;
/// A multiple of every page size.
const BLOCK_BYTES: usize = 64 << 10;

/// Where the frame of a slot is.
pub enum Place<'a> {
    /// The frame is in the ring, behind its virtio-net header.
    Here(&'a [u8]),
    Queue,
    /// It did not fit, and the queue was full.
    Lost,
}

#[derive(Debug)]
pub struct Ring {
    memory: NonNull<c_void>,
    next: usize,
}

// SAFETY: the mapping belongs to this value, and to no thread.
unsafe impl Send for Ring {}

impl Ring {
    pub fn new(socket: &PacketSocket) -> io::Result<Self> {
        socket.set(
            SOL_PACKET,
            libc::PACKET_VERSION,
            &(libc::tpacket_versions::TPACKET_V2 as i32),
        )?;
        socket.set(SOL_PACKET, libc::PACKET_COPY_THRESH, &1)?;
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_BYTES as u32,
            tp_block_nr: (RING_BYTES / BLOCK_BYTES) as u32,
            tp_frame_size: SLOT_BYTES as u32,
            tp_frame_nr: SLOTS as u32,
        };
        socket.set(SOL_PACKET, libc::PACKET_RX_RING, &request)?;
        let len = NonZeroUsize::new(RING_BYTES).ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so nothing is replaced.
        let memory = unsafe { mmap(None, len, access, MapFlags::MAP_SHARED, socket, 0) }?;
        Ok(Self { memory, next: 0 })
    }

    /// From then on the socket queues its frames.
    pub fn remove_from(self, socket: &PacketSocket) {
        // The kernel keeps a ring that is still mapped.
        drop(self);
        let none = libc::tpacket_req {
            tp_block_size: 0,
            tp_block_nr: 0,
            tp_frame_size: 0,
            tp_frame_nr: 0,
        };
        if let Err(error) = socket.set(SOL_PACKET, libc::PACKET_RX_RING, &none) {
            tracing::error!("cannot remove a receive ring: {error}");
        }
    }

    /// The next slot, and its status.
    #[inline]
    fn next_slot(&self) -> (NonNull<c_void>, &AtomicU32) {
        // SAFETY: `next` is below `SLOTS`, so the slot is within the mapping.
        let slot = unsafe { self.memory.byte_add(self.next * SLOT_BYTES) };
        // SAFETY: a slot is aligned and starts with its status, which both sides treat as atomic.
        (slot, unsafe { AtomicU32::from_ptr(slot.cast().as_ptr()) })
    }

    pub fn has_frames(&self) -> bool {
        self.next_slot().1.load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// Shows the next frame to `read` and gives its slot back. Returns false if there is none.
    #[inline]
    pub fn pop(&mut self, read: impl FnOnce(Arrival, Place<'_>)) -> bool {
        let (slot, shared_status) = self.next_slot();
        let status = shared_status.load(Ordering::Acquire);
        if status & libc::TP_STATUS_USER == 0 {
            return false;
        }
        // SAFETY: the kernel has filled the slot, and leaves it alone until it is given back.
        let (header, bytes) = unsafe {
            (slot.cast::<libc::tpacket2_hdr>().read(), slot.cast::<[u8; SLOT_BYTES]>().as_ref())
        };
        let len = VNET_HEADER_LEN + header.tp_len as usize;
        let start = usize::from(header.tp_mac).saturating_sub(VNET_HEADER_LEN);
        let place = match bytes.get(start..start + len) {
            _ if status & libc::TP_STATUS_COPY != 0 => Place::Queue,
            Some(frame) if header.tp_snaplen == header.tp_len => Place::Here(frame),
            _ => Place::Lost,
        };
        read(Arrival { len, tag: tag(status, header.tp_vlan_tpid, header.tp_vlan_tci) }, place);
        shared_status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % SLOTS;
        true
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows from it any more.
        let _ = unsafe { munmap(self.memory, RING_BYTES) };
    }
}

//! An attached interface: a packet socket on somebody's device, a TAP device of our own, or a
//! tunnel endpoint's IP socket.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use troupe_datapath::PortSource;
use troupe_tunnel::Receiver;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;

use crate::batch::Batch;
use crate::host::{LinkInfo, Links};
use crate::sys::{PacketSocket, Tap};
use crate::watchdog::WatchedRing;

#[derive(Debug)]
pub struct Port {
    pub iface: IfaceId,
    pub name: String,
    /// As it was when the device was attached.
    pub ifindex: u32,
    pub device: Device,
}

#[derive(Debug)]
pub enum Device {
    Existing {
        /// Contended only for the moment in which a port passes from one handler to another, or
        /// is inspected.
        ring: Mutex<WatchedRing>,
        socket: PacketSocket,
    },
    Internal {
        tap: Tap,
        alias: String,
        /// The device's `tx_dropped`, as far as it has been accounted for.
        overflows: AtomicU64,
    },
    Tunnel(Receiver),
}

fn lock(ring: &Mutex<WatchedRing>) -> MutexGuard<'_, WatchedRing> {
    ring.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Port {
    pub fn has_ring(&self) -> bool {
        matches!(&self.device, Device::Existing { ring, .. } if lock(ring).ring.is_some())
    }

    /// Whether its ring has had frames since the last call, as far as `take_losses` has seen.
    pub fn take_busy(&self) -> bool {
        matches!(&self.device, Device::Existing { ring, .. } if std::mem::take(&mut lock(ring).is_busy))
    }

    pub fn has_device(&self) -> bool {
        match &self.device {
            Device::Existing { socket, .. } => socket.ifindex() == Some(self.ifindex),
            Device::Internal { tap, .. } => tap.has_device(),
            Device::Tunnel(_) => true,
        }
    }

    /// Our own device, unless it is gone or in another namespace.
    pub fn internal_link(&self, links: &mut Links) -> Option<LinkInfo> {
        let Device::Internal { alias, .. } = &self.device else { return None };
        let is_ours = |link: &LinkInfo| link.alias == *alias;
        let by_index = links.by_index(self.ifindex).ok().filter(is_ours);
        // It may have come back from another namespace with a new index.
        by_index.or_else(|| links.by_name(&self.name).ok().filter(is_ours))
    }

    /// How many frames the kernel could not queue for the port since the last call, and why.
    pub fn take_losses(&self) -> (u64, DropReason) {
        let overflows = match &self.device {
            Device::Existing { socket, ring } => match lock(ring).inspect(socket) {
                (dropped, true) => return (dropped, DropReason::ReceiveStalled),
                (dropped, false) => dropped,
            },
            Device::Tunnel(receiver) => receiver.take_overflows(),
            Device::Internal { overflows, .. } => {
                let link = Links::open().ok().and_then(|mut links| self.internal_link(&mut links));
                let total = link.map_or(0, |link| link.tx_dropped);
                total.saturating_sub(overflows.fetch_max(total, Relaxed))
            }
        };
        (overflows, DropReason::ReceiveOverflow)
    }

    /// For when the daemon is about to exit, which would close one socket after another.
    pub fn hang_up(&self) {
        if let Device::Existing { socket, .. } = &self.device {
            socket.hang_up();
        }
    }

    /// Fills an empty batch. Returns whether more frames may be waiting.
    pub fn read(&self, batch: &mut Batch) -> bool {
        match &self.device {
            Device::Existing { socket, ring } => match &mut lock(ring).ring {
                Some(ring) => batch.read_ring(socket, ring),
                None => batch.read_queue(socket),
            },
            Device::Internal { tap, .. } => batch.read_tap(tap),
            Device::Tunnel(receiver) => batch.read_tunnel(receiver),
        }
    }

    /// For a port that had nothing to read: clears what else may have woken its handler, and
    /// says whether it can ever be read again.
    pub fn settle(&self) -> bool {
        match &self.device {
            Device::Existing { socket, .. } => !socket.take_error() || self.has_device(),
            Device::Internal { .. } | Device::Tunnel(_) => self.has_device(),
        }
    }

    /// Sends some of the frames, at least one. Returns how many, or the first one's error.
    pub fn send<'a>(
        &self,
        mut frames: impl Iterator<Item = [&'a [u8]; 2]> + Clone,
    ) -> io::Result<usize> {
        match &self.device {
            Device::Existing { socket, .. } => match socket.send(frames.clone()) {
                // It may be left over from when the device was last down.
                Err(error) if error.kind() == io::ErrorKind::NetworkDown => socket.send(frames),
                outcome => outcome,
            },
            Device::Internal { tap, .. } => {
                frames.next().map_or(Ok(0), |frame| tap.send(frame).map(|()| 1))
            }
            // Its frames need outer headers.
            Device::Tunnel(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}

impl AsFd for Port {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.device {
            Device::Existing { socket, .. } => socket.as_fd(),
            Device::Internal { tap, .. } => tap.as_fd(),
            Device::Tunnel(receiver) => receiver.as_fd(),
        }
    }
}

impl PortSource for Port {}

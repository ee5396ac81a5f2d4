//! An attached interface, and the trait behind which each kind of port does its I/O.

mod internal;
mod system;
mod tunnel;

use std::fmt::Debug;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use troupe_datapath::{Device, PortSource, Result};
use troupe_links::Links;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload};
use troupe_vocabulary::ids::IfaceId;

use crate::batch::Batch;
pub use internal::InternalPort;
pub use system::SystemPort;
pub use tunnel::TunnelPort;

#[derive(Debug)]
pub struct Port {
    pub iface: IfaceId,
    pub name: String,
    pub backend: Box<dyn Backend>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Abilities {
    /// A frame above the MTU fails to be sent. Otherwise the datapath must check for that.
    pub checks_mtu: bool,
    /// Without carrier, frames are discarded although they seem to be sent.
    pub hides_link_down: bool,
}

/// A frame's place in its batch's buffer and its offloads, or why it is lost and its length.
pub type Received = std::result::Result<(Range<usize>, Offload), (DropReason, usize)>;

/// Its descriptor is readable while frames wait. No call blocks.
pub trait Backend: AsFd + Debug + Send + Sync {
    fn abilities(&self) -> Abilities;

    /// Fills an empty batch. Returns whether more frames may be waiting.
    fn receive(&self, batch: &mut Batch) -> bool;

    /// One frame of that batch. Any metadata that came with it goes into `key`.
    fn frame(&self, batch: &mut Batch, index: usize, _key: &mut FlowKey) -> Received {
        batch.restore(index)
    }

    /// Sends some of the frames, at least one. Returns how many, or the first one's error. Each is in
    /// two parts, and starts with a virtio-net header.
    fn send(&self, frames: &[[&[u8]; 2]]) -> io::Result<usize>;

    /// False once the device is gone for good.
    fn has_device(&self) -> bool;

    /// For a port that had nothing to read: clears what else may have woken its handler, and says
    /// whether it can ever be read again.
    fn clear_error(&self) -> bool {
        self.has_device()
    }

    /// If the port is what is `wanted`: its device's index now, or zero without one in our namespace.
    fn ifindex_as(&self, wanted: Device, links: &mut Links) -> Option<u32>;

    /// How many frames the kernel could not queue for the port since the last call, and why.
    fn take_losses(&self) -> (u64, DropReason);

    /// `None` without a receive ring. Otherwise, whether that has had frames since the last call, as
    /// far as `take_losses` has seen.
    fn take_ring_activity(&self) -> Option<bool> {
        None
    }

    /// Gives the device back, or deletes it. A handler may hold the port for a little longer.
    fn release(&self, _links: &mut Links) -> Result<()> {
        Ok(())
    }

    /// For when the daemon is about to exit, which would close one socket after another.
    fn hang_up(&self) {}
}

impl AsFd for Port {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.backend.as_fd()
    }
}

impl PortSource for Port {}

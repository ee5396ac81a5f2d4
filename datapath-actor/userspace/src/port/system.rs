//! A packet socket on somebody else's device.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use troupe_datapath::{Device, Error, Result};
use troupe_links::Links;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;

use super::{Abilities, Backend};
use crate::batch::Batch;
use crate::failed;
use crate::host::IngressFilter;
use crate::sys::{PacketSocket, Ring};
use crate::watchdog::WatchedRing;

#[derive(Debug)]
pub struct SystemPort {
    iface: IfaceId,
    ifindex: u32,
    /// Contended only for the moment in which the port passes to another handler, or is inspected.
    ring: Mutex<WatchedRing>,
    socket: PacketSocket,
    ingress_filter: Option<Arc<IngressFilter>>,
}

impl SystemPort {
    pub fn open(
        iface: IfaceId,
        name: &str,
        ifindex: u32,
        has_ring: bool,
        links: &mut Links,
        ingress_filter: Option<Arc<IngressFilter>>,
    ) -> Result<Self> {
        let cannot = || failed(format!("attach {name:?}"));
        let link = links.get(ifindex, None).and_then(crate::or_gone).map_err(cannot())?;
        if !link.is_ethernet {
            return Err(cannot()(io::Error::other("it is not an Ethernet device")));
        }
        if link.master.is_some() {
            return Err(Error::Taken(format!(
                "{name:?} already belongs to a bridge, a bond or another switch"
            )));
        }
        let open = || {
            let socket = PacketSocket::unbound()?;
            let ring = has_ring.then(|| Ring::new(&socket)).transpose()?;
            socket.bind(ifindex)?;
            socket.set_promiscuous(ifindex, true)?;
            Ok((Mutex::new(ring.map(WatchedRing::new).unwrap_or_default()), socket))
        };
        let (ring, socket) = open().map_err(cannot())?;
        if let Some(ingress_filter) = &ingress_filter {
            let doing = format!("keep the host from answering on {name:?}");
            ingress_filter.block(iface, &link.name).map_err(failed(doing))?;
        }
        Ok(Self { iface, ifindex, ring, socket, ingress_filter })
    }

    fn ring(&self) -> MutexGuard<'_, WatchedRing> {
        self.ring.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Backend for SystemPort {
    fn abilities(&self) -> Abilities {
        Abilities { checks_mtu: true, hides_link_down: true }
    }

    fn receive(&self, batch: &mut Batch) -> bool {
        match &mut self.ring().ring {
            Some(ring) => batch.read_ring(&self.socket, ring),
            None => batch.read_queue(&self.socket),
        }
    }

    fn send(&self, frames: &[[&[u8]; 2]]) -> io::Result<usize> {
        let send = || self.socket.send(frames.iter().copied());
        match send() {
            // It may be left over from when the device was last down.
            Err(error) if error.kind() == io::ErrorKind::NetworkDown => send(),
            outcome => outcome,
        }
    }

    fn has_device(&self) -> bool {
        self.socket.ifindex() == Some(self.ifindex)
    }

    fn clear_error(&self) -> bool {
        !self.socket.take_error() || self.has_device()
    }

    fn ifindex_as(&self, wanted: Device, _: &mut Links) -> Option<u32> {
        matches!(wanted, Device::Existing { ifindex } if ifindex == self.ifindex)
            .then_some(self.ifindex)
    }

    fn take_losses(&self) -> (u64, DropReason) {
        match self.ring().inspect(&self.socket) {
            (dropped, true) => (dropped, DropReason::ReceiveStalled),
            (dropped, false) => (dropped, DropReason::ReceiveOverflow),
        }
    }

    fn take_ring_activity(&self) -> Option<bool> {
        let mut watched = self.ring();
        watched.ring.is_some().then(|| std::mem::take(&mut watched.is_busy))
    }

    fn release(&self, _: &mut Links) -> Result<()> {
        // This fails only if the device is gone.
        _ = self.socket.set_promiscuous(self.ifindex, false);
        let released = self.ingress_filter.as_ref().map_or(Ok(()), |it| it.release(self.iface));
        released.map_err(failed("give the device back to the host"))
    }

    fn hang_up(&self) {
        self.socket.hang_up();
    }
}

impl AsFd for SystemPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

//! A tunnel endpoint's IP socket.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use troupe_config::TunnelEndpoint;
use troupe_datapath::{Device, Error, Result};
use troupe_links::Links;
use troupe_tunnel::Receiver;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::FlowKey;

use super::{Abilities, Backend, Received};
use crate::batch::Batch;
use crate::failed;

#[derive(Debug)]
pub struct TunnelPort(Receiver);

impl TunnelPort {
    pub fn open(endpoint: TunnelEndpoint) -> Result<Self> {
        Receiver::open(endpoint).map(Self).map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => Error::udp_port_taken(endpoint),
            _ => failed(format!("open a socket for {} tunnels", endpoint.encapsulation.name()))(
                error,
            ),
        })
    }
}

impl Backend for TunnelPort {
    fn abilities(&self) -> Abilities {
        Abilities::default()
    }

    fn receive(&self, batch: &mut Batch) -> bool {
        batch.read_tunnel(&self.0)
    }

    fn frame(&self, batch: &mut Batch, index: usize, key: &mut FlowKey) -> Received {
        batch.unwrap(index, &self.0, key)
    }

    /// Its frames need outer headers, so they leave by each handler's own sockets.
    fn send(&self, _: &[[&[u8]; 2]]) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn has_device(&self) -> bool {
        true
    }

    fn ifindex_as(&self, wanted: Device, _: &mut Links) -> Option<u32> {
        matches!(wanted, Device::Tunnel(_)).then_some(0)
    }

    fn take_losses(&self) -> (u64, DropReason) {
        (self.0.take_overflows(), DropReason::ReceiveOverflow)
    }
}

impl AsFd for TunnelPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

//! GRE packets that have a checksum. Linux's device takes either only those or only the others, so
//! it gets the others, and these come to the daemon by a raw socket.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use troupe_config::TunnelEndpoint;
use troupe_packet::{extract_again, offload};
use troupe_tunnel::Receiver;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload, Packet};
use troupe_vocabulary::ids::IfaceId;

const PACKETS_PER_READ: usize = 16;
const MAX_PACKET_LEN: usize = 64 << 10;

#[derive(Debug)]
pub struct ChecksummedGre {
    endpoint: IfaceId,
    receiver: Receiver,
    /// Readable while this socket is, or the endpoint's upcall socket.
    either: Epoll,
}

impl ChecksummedGre {
    pub fn open(
        iface: IfaceId,
        endpoint: TunnelEndpoint,
        upcalls: BorrowedFd<'_>,
    ) -> io::Result<Self> {
        let receiver = Receiver::of_gre_with_checksums(endpoint)?;
        let either = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for socket in [receiver.as_fd(), upcalls] {
            either.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        }
        Ok(Self { endpoint: iface, receiver, either })
    }

    /// Shows `each` the frames of one batch, or why one is lost. Returns the number of packets.
    pub fn receive(
        &self,
        buffer: &mut Vec<u8>,
        mut each: impl FnMut(Packet<'_>, Option<DropReason>),
    ) -> usize {
        if buffer.is_empty() {
            *buffer = vec![0; PACKETS_PER_READ * MAX_PACKET_LEN];
        }
        let mut datagrams = Vec::new();
        self.receiver.receive(buffer.chunks_exact_mut(MAX_PACKET_LEN), &mut datagrams);
        for (&datagram, room) in datagrams.iter().zip(buffer.chunks_exact_mut(MAX_PACKET_LEN)) {
            let mut outer = FlowKey { in_port: self.endpoint.0, ..FlowKey::default() };
            let inner = self.receiver.decapsulate(datagram, room, &mut outer);
            let mut show = |frame: &[u8], fault| {
                let key = &extract_again(frame, &outer);
                each(Packet { key, frame, offload: Offload::default(), context: &[] }, fault);
            };
            let outcome = inner.and_then(|(place, undone)| {
                offload::finish(&room[place], undone, &mut Vec::new(), |frame| show(frame, None))
            });
            if let Err(reason) = outcome {
                show(&[], Some(reason));
            }
        }
        datagrams.len()
    }

    /// How many packets found the socket full since the last call.
    pub fn take_overflows(&self) -> (IfaceId, u64) {
        (self.endpoint, self.receiver.take_overflows())
    }
}

impl AsFd for ChecksummedGre {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.either.0.as_fd()
    }
}

//! The frames that one round reads from a port, packed into one buffer.

use std::io::ErrorKind;
use std::ops::Range;

use troupe_datapath::BATCH;
use troupe_packet::{ADDRESSES_LEN, ETHERNET_HEADER_LEN, VLAN_TAG_LEN, offload};
use troupe_tunnel::{Datagram, Receiver};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload};

use crate::sys::{Arrival, MAX_MESSAGES, PacketSocket, Place, Ring, Tap, VNET_HEADER_LEN};

/// Room for 64 KiB of IP behind any likely headers.
const MAX_MESSAGE_LEN: usize = (64 << 10) + 192;
/// A round ends after this many bytes, so that frames are sent while they are in the CPU's cache.
const ROUND_BYTES: usize = 192 << 10;
/// Without a ring, no frame's size is known in advance, and each needs the most room.
const UNSIZED_FRAMES: usize = 16;
/// Its pages become resident only as they are used.
const BUFFER_BYTES: usize = UNSIZED_FRAMES * MAX_MESSAGE_LEN;
const CACHE_LINE: usize = 64;

const _: () = assert!(BATCH <= MAX_MESSAGES && ROUND_BYTES + MAX_MESSAGE_LEN <= BUFFER_BYTES);

struct Entry {
    /// Where the virtio-net header is.
    start: usize,
    arrival: Arrival,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Present,
    InQueue,
    Lost(DropReason),
}

pub struct Batch {
    buffer: Vec<u8>,
    used: usize,
    entries: Vec<Entry>,
    /// In place of entries, from a tunnel endpoint. Each has the most room in the buffer.
    datagrams: Vec<Datagram>,
    limit: usize,
}

impl Batch {
    pub fn new() -> Self {
        Self {
            buffer: vec![0; BUFFER_BYTES],
            used: 0,
            entries: Vec::with_capacity(BATCH),
            datagrams: Vec::new(),
            limit: 0,
        }
    }

    /// Empties the batch, and lets it take up to `limit` frames.
    pub fn reset(&mut self, limit: usize) {
        self.entries.clear();
        self.datagrams.clear();
        self.used = 0;
        self.limit = limit.min(BATCH);
    }

    pub fn len(&self) -> usize {
        self.entries.len() + self.datagrams.len()
    }

    pub fn buffer(&self) -> &[u8] {
        &self.buffer
    }

    fn has_room(&self) -> bool {
        self.entries.len() < self.limit && self.used < ROUND_BYTES
    }

    /// Claims room for a frame, and returns it.
    fn add(&mut self, arrival: Arrival, state: State) -> &mut [u8] {
        let start = self.used;
        let len = arrival.len.min(MAX_MESSAGE_LEN);
        self.entries.push(Entry { start, arrival, state });
        self.used += len.next_multiple_of(CACHE_LINE);
        &mut self.buffer[start..start + len]
    }

    /// This and the next three return whether more frames may be waiting.
    pub fn read_ring(&mut self, socket: &PacketSocket, ring: &mut Ring) -> bool {
        let mut has_more = true;
        while has_more && self.has_room() {
            has_more = ring.pop(|arrival, place| match place {
                Place::Here(frame) => self.add(arrival, State::Present).copy_from_slice(frame),
                Place::Queue => _ = self.add(arrival, State::InQueue),
                Place::Lost => _ = self.add(arrival, State::Lost(DropReason::ReceiveOverflow)),
            });
        }
        self.fetch_queued(socket);
        has_more
    }

    /// Reads the frames that were too large for the ring into the room claimed for them.
    fn fetch_queued(&mut self, socket: &PacketSocket) {
        let is_queued = |entry: &&mut Entry| entry.state == State::InQueue;
        while self.entries.iter().any(|entry| entry.state == State::InQueue) {
            let (mut rest, mut passed) = (self.buffer.as_mut_slice(), 0);
            let rooms = self.entries.iter_mut().filter(is_queued).filter_map(|entry| {
                let len = entry.arrival.len.min(MAX_MESSAGE_LEN);
                rest.split_off_mut(..entry.start - passed)?;
                passed = entry.start + len;
                rest.split_off_mut(..len)
            });
            let (count, state) = match socket.receive(rooms, |_| {}) {
                Ok(count) => (count, State::Present),
                // Reported once, ahead of the frames.
                Err(error) if error.kind() == ErrorKind::NetworkDown => continue,
                Err(_) => (1, State::Lost(DropReason::DatapathRefused)),
            };
            self.entries.iter_mut().filter(is_queued).take(count).for_each(|it| it.state = state);
        }
    }

    pub fn read_queue(&mut self, socket: &PacketSocket) -> bool {
        let wanted = self.limit.min(UNSIZED_FRAMES);
        let rooms = self.buffer.chunks_exact_mut(MAX_MESSAGE_LEN).take(wanted);
        let outcome = socket.receive(rooms, |arrival| {
            let start = self.entries.len() * MAX_MESSAGE_LEN;
            self.entries.push(Entry { start, arrival, state: State::Present });
        });
        match outcome {
            Ok(count) => count == wanted,
            // The kernel has discarded a frame whose offloads a virtio-net header cannot describe.
            Err(error) if error.kind() == ErrorKind::InvalidInput => {
                self.add(Arrival::default(), State::Lost(DropReason::DatapathRefused));
                true
            }
            Err(error) => error.kind() == ErrorKind::NetworkDown,
        }
    }

    pub fn read_tap(&mut self, tap: &Tap) -> bool {
        while self.has_room() {
            // The spare byte shows that a frame was cut.
            match tap.receive(&mut self.buffer[self.used..=self.used + MAX_MESSAGE_LEN]) {
                Ok(len) => self.add(Arrival { len, tag: None }, State::Present),
                Err(_) => return false,
            };
        }
        true
    }

    pub fn read_tunnel(&mut self, receiver: &Receiver) -> bool {
        let wanted = self.limit.min(UNSIZED_FRAMES);
        receiver.receive(
            self.buffer.chunks_exact_mut(MAX_MESSAGE_LEN).take(wanted),
            &mut self.datagrams,
        );
        self.datagrams.len() == wanted
    }

    /// What `restore` is to other frames. Also fills the key's tunnel fields.
    pub fn unwrap(
        &mut self,
        index: usize,
        receiver: &Receiver,
        key: &mut FlowKey,
    ) -> Result<(Range<usize>, Offload), (DropReason, usize)> {
        let (datagram, start) = (self.datagrams[index], index * MAX_MESSAGE_LEN);
        let inner =
            receiver.decapsulate(datagram, &mut self.buffer[start..][..MAX_MESSAGE_LEN], key);
        let (place, offload) = inner.map_err(|reason| (reason, datagram.len))?;
        Ok((start + place.start..start + place.end, offload))
    }

    /// Puts a frame's VLAN tag back. Returns where the frame is and what remains to be done to
    /// it, or why it is lost and how long it was.
    #[inline]
    pub fn restore(
        &mut self,
        index: usize,
    ) -> Result<(Range<usize>, Offload), (DropReason, usize)> {
        let Entry { start, arrival, state } = self.entries[index];
        let lost = |reason| (reason, arrival.len.saturating_sub(VNET_HEADER_LEN));
        match state {
            State::Lost(reason) => return Err(lost(reason)),
            _ if arrival.len > MAX_MESSAGE_LEN => return Err(lost(DropReason::TooBig)),
            _ => {}
        }
        let message = &mut self.buffer[start..start + arrival.len];
        let header = message.split_first_chunk().filter(|it| it.1.len() >= ETHERNET_HEADER_LEN);
        let offload = decode(header.ok_or(lost(DropReason::Malformed))?.0);
        let end = start + arrival.len;
        let Some(tag) = arrival.tag else { return Ok((start + VNET_HEADER_LEN..end, offload)) };
        // The addresses move back over the virtio-net header.
        let front = VNET_HEADER_LEN - VLAN_TAG_LEN;
        message.copy_within(VNET_HEADER_LEN..VNET_HEADER_LEN + ADDRESSES_LEN, front);
        message[front + ADDRESSES_LEN..][..VLAN_TAG_LEN].copy_from_slice(&tag);
        let offload = offload::shifted(offload, VLAN_TAG_LEN as i16);
        Ok((start + front..end, offload.ok_or(lost(DropReason::Malformed))?))
    }
}

fn decode(header: &[u8; VNET_HEADER_LEN]) -> Offload {
    let word = |at: usize| u16::from_ne_bytes([header[at], header[at + 1]]);
    Offload {
        flags: header[0] & offload::NEEDS_CHECKSUM,
        gso_type: header[1],
        header_len: word(2),
        gso_size: word(4),
        csum_start: word(6),
        csum_offset: word(8),
    }
}

pub fn encode(offload: Offload) -> [u8; VNET_HEADER_LEN] {
    let mut header = [offload.flags, offload.gso_type, 0, 0, 0, 0, 0, 0, 0, 0];
    let words = [offload.header_len, offload.gso_size, offload.csum_start, offload.csum_offset];
    for (bytes, word) in header[2..].chunks_exact_mut(2).zip(words) {
        bytes.copy_from_slice(&word.to_ne_bytes());
    }
    header
}

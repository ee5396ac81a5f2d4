//! The bytes of one connection: framing, bounded queues in both directions, and liveness.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use troupe_ofwire::{Dialect, HEADER_LEN, Header, Request, Response};
use troupe_vocabulary::time::Time;

/// Past this, requests are left in the socket. About 8,000 flow-mods.
const BACKLOG_BOUND: usize = 1 << 20;
/// Past this, no request is served and no packet-in sent until the peer reads.
const OUTPUT_BOUND: usize = 256 << 10;
/// An urgent message waits for at most one chunk, and the message that filled it.
const CHUNK: usize = 32 << 10;
const READ_SIZE: usize = 16 << 10;
/// An echo keeps its turn this long, since peers use one to learn that earlier requests drew no
/// error. Then it is answered ahead of whatever it waits for.
const ECHO_PATIENCE: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub struct Channel {
    input: BytesMut,
    backlog: VecDeque<Bytes>,
    backlog_cost: usize,
    waiting_echoes: usize,
    echoes_due: Option<Time>,
    /// A length was impossible, so nothing after it can be read.
    is_garbled: bool,
    /// Each holds whole messages.
    chunks: VecDeque<Vec<u8>>,
    /// How many bytes of the first chunk have been written.
    written: usize,
    /// The size of all chunks but the last, which can still grow.
    sealed_bytes: usize,
    urgent: Vec<u8>,
    /// The first chunk was urgent. The next waits for it, which keeps their number bounded.
    is_urgent_first: bool,
    pub last_heard: Time,
    probed: Option<Time>,
}

fn cost(message: &Bytes) -> usize {
    message.len() + size_of::<Bytes>()
}

fn is_echo(message: &Bytes) -> bool {
    Header::peek(message).is_some_and(|header| header.is_echo_request())
}

impl Channel {
    pub fn new(now: Time) -> Self {
        Self { last_heard: now, ..Self::default() }
    }

    /// Where to read into, unless enough requests are waiting.
    pub fn input(&mut self) -> Option<&mut BytesMut> {
        if self.input.capacity() - self.input.len() < READ_SIZE / 4 {
            self.input.reserve(READ_SIZE);
        }
        (self.backlog_cost < BACKLOG_BOUND).then_some(&mut self.input)
    }

    /// Frames what has been read, and returns the number of new messages.
    pub fn received(&mut self, now: Time) -> u64 {
        self.note_life(now);
        let mut count = 0;
        while let Some(header) = Header::peek(&self.input).filter(|_| !self.is_garbled) {
            if header.length > self.input.len() {
                return count;
            }
            self.is_garbled = header.length < HEADER_LEN;
            let message = self.input.split_to(header.length.max(HEADER_LEN)).freeze();
            if header.is_echo_request() {
                self.waiting_echoes += 1;
                self.echoes_due.get_or_insert(now + ECHO_PATIENCE);
            }
            self.backlog_cost += cost(&message);
            self.backlog.push_back(message);
            count += 1;
        }
        if self.is_garbled {
            self.input.clear();
        }
        count
    }

    pub fn is_garbled(&self) -> bool {
        self.is_garbled
    }

    pub fn peek(&self) -> Option<&Bytes> {
        self.backlog.front()
    }

    /// Removes the message that [`Self::peek`] shows.
    pub fn advance(&mut self, now: Time) {
        let Some(message) = self.backlog.pop_front() else { return };
        // While we do not read, we cannot hear the answer to a probe.
        if self.backlog_cost >= BACKLOG_BOUND {
            self.note_life(now);
        }
        self.backlog_cost -= cost(&message);
        self.waiting_echoes -= usize::from(is_echo(&message));
        if self.waiting_echoes == 0 {
            self.echoes_due = None;
        }
    }

    /// Where to append whole messages.
    pub fn output(&mut self) -> &mut Vec<u8> {
        let last = self.chunks.back().map(Vec::len);
        if last.is_none_or(|length| length >= CHUNK) {
            self.sealed_bytes += last.unwrap_or(0);
            self.chunks.push_back(Vec::new());
        }
        let last = self.chunks.len() - 1;
        &mut self.chunks[last]
    }

    pub fn queued_bytes(&self) -> usize {
        self.sealed_bytes + self.chunks.back().map_or(0, Vec::len) + self.urgent.len()
            - self.written
    }

    pub fn has_room(&self) -> bool {
        self.queued_bytes() < OUTPUT_BOUND
    }

    /// The next bytes to write; empty if there are none.
    pub fn unsent(&mut self) -> &[u8] {
        if self.written == 0 && !self.is_urgent_first && !self.urgent.is_empty() {
            self.is_urgent_first = true;
            self.sealed_bytes += if self.chunks.is_empty() { 0 } else { self.urgent.len() };
            self.chunks.push_front(std::mem::take(&mut self.urgent));
        }
        self.chunks.front().map_or(&[], |chunk| &chunk[self.written..])
    }

    pub fn sent(&mut self, count: usize) {
        self.written += count;
        if let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.len() == self.written) {
            self.sealed_bytes = self.sealed_bytes.saturating_sub(chunk.len());
            (self.written, self.is_urgent_first) = (0, false);
        }
    }

    pub fn note_life(&mut self, now: Time) {
        (self.last_heard, self.probed) = (now, None);
    }

    /// Answers overdue echoes and sends a probe if one is due. False once the peer is given up.
    pub fn tick(&mut self, now: Time, dialect: Dialect, probe_after: Option<Duration>) -> bool {
        if self.echoes_due.is_some_and(|due| due <= now) {
            self.echoes_due = None;
            self.answer_echoes(dialect);
        }
        if self.silence_deadline(probe_after).is_some_and(|deadline| deadline <= now) {
            if self.probed.replace(now).is_some() {
                return false;
            }
            Response::Probe.encode(&mut self.urgent, dialect, 0);
        }
        true
    }

    pub fn deadline(&self, probe_after: Option<Duration>) -> Option<Time> {
        self.silence_deadline(probe_after).into_iter().chain(self.echoes_due).min()
    }

    fn silence_deadline(&self, probe_after: Option<Duration>) -> Option<Time> {
        Some(self.probed.unwrap_or(self.last_heard) + probe_after?)
    }

    /// A peer that sends echoes and reads nothing fills the backlog with them instead.
    fn answer_echoes(&mut self, dialect: Dialect) {
        self.backlog.retain(|message| {
            let header = Header::peek(message).filter(Header::is_echo_request);
            let Some(header) = header.filter(|_| self.urgent.len() < CHUNK) else { return true };
            let Ok(Request::Echo(data)) = Request::decode(message, dialect) else { return true };
            Response::Echo(data).encode(&mut self.urgent, dialect, header.xid);
            self.backlog_cost -= cost(message);
            self.waiting_echoes -= 1;
            false
        });
    }
}

#[cfg(test)]
mod tests;

//! Frames that wait to be sent, so that each output gets them in few system calls.
//!
//! The copies of one frame leave in the order of its actions. A mirror's comes first, or the reply
//! could reach the mirror before the request.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;
use troupe_datapath::{BATCH, FrameSender};
use troupe_packet::{ETHERNET_HEADER_LEN, VLAN_TAG_LEN, extract, offload};
use troupe_tunnel::Sender;
use troupe_views::{Iface, Link};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;

use crate::Shared;
use crate::batch::encode;
use crate::port::Abilities;
use crate::sys::VNET_HEADER_LEN;

/// Bounds what a flood to many ports can pile up.
const MAX_WAITING_BYTES: usize = 128 << 10;

/// A frame in two parts. Only the head is ever changed or copied.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    /// Holds at least all the headers.
    pub head: &'a [u8],
    pub tail: Tail,
    pub offload: Offload,
}

/// The rest of a frame, which stays in the buffer that it was received into.
#[derive(Clone, Copy, Default)]
pub struct Tail {
    pub start: usize,
    pub len: usize,
}

impl Tail {
    pub fn within(self, received: &[u8]) -> &[u8] {
        &received[self.start..][..self.len]
    }
}

impl<'a> Frame<'a> {
    pub fn whole(head: &'a [u8], offload: Offload) -> Self {
        Self { head, tail: Tail::default(), offload }
    }

    pub fn len(&self) -> usize {
        self.head.len() + self.tail.len
    }

    /// The frame in one piece, which is built in `scratch` if need be.
    pub fn joined(self, received: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if self.tail.len == 0 {
            return self.head;
        }
        // A head that no action has changed still lies before its tail.
        if self.head.as_ptr_range().end == self.tail.within(received).as_ptr()
            && let Some(start) = self.tail.start.checked_sub(self.head.len())
        {
            return &received[start..][..self.len()];
        }
        scratch.clear();
        scratch.extend_from_slice(self.head);
        scratch.extend_from_slice(self.tail.within(received));
        scratch
    }
}

struct Waiting {
    output: IfaceId,
    turn: u32,
    /// Where the frame lies in `heads`, from its virtio-net header on.
    head: Range<usize>,
    tail: Tail,
    is_segmented_later: bool,
}

impl Waiting {
    fn frame_len(&self) -> usize {
        self.head.len() - VNET_HEADER_LEN + self.tail.len
    }
}

/// Every call names the buffer that the tails are in. It must not change until `flush`.
pub struct Egress {
    shared: Arc<Shared>,
    waiting: Vec<Waiting>,
    /// The order in which the outputs are served, by interface id; zero while none of its frames wait.
    turns: Vec<u32>,
    /// The turn in which the present frame's last copy leaves.
    last_turn: u32,
    heads: Vec<u8>,
    scratch: [Vec<u8>; 2],
    tunnels: Sender,
}

impl Egress {
    pub fn new(shared: Arc<Shared>) -> Self {
        let tunnels = Sender::new(Arc::clone(&shared.underlay), shared.topology.clone());
        Self {
            shared,
            tunnels,
            waiting: Vec::new(),
            turns: Vec::new(),
            last_turn: 0,
            heads: Vec::new(),
            scratch: Default::default(),
        }
    }

    #[inline]
    pub fn push(&mut self, output: IfaceId, frame: Frame<'_>, received: &[u8]) {
        if offload::kernel_can_finish(frame.head, frame.offload) {
            self.push_as_it_is(output, frame, received);
        } else {
            self.push_finished(output, frame, received);
        }
    }

    #[cold]
    fn push_finished(&mut self, output: IfaceId, frame: Frame<'_>, received: &[u8]) {
        let [mut joined, mut segment] = std::mem::take(&mut self.scratch);
        let whole = frame.joined(received, &mut joined);
        let outcome = offload::finish(whole, frame.offload, &mut segment, |finished| {
            self.push_as_it_is(output, Frame::whole(finished, Offload::default()), received);
        });
        if let Err(reason) = outcome {
            self.shared.drop_frame(output, reason, frame.len(), Some(&key_of(frame.head)));
        }
        self.scratch = [joined, segment];
    }

    #[inline(never)]
    pub fn encapsulate(
        &mut self,
        endpoint: IfaceId,
        header: &TunnelHeader,
        frame: Frame<'_>,
        received: &[u8],
    ) {
        // Tunnels go first, which would put this copy ahead of the frame's earlier ones.
        if self.last_turn != 0 {
            self.flush(received);
        }
        let whole = frame.joined(received, &mut self.scratch[0]);
        self.tunnels.push(endpoint, header, whole, frame.offload);
    }

    /// The copies that follow are of another frame.
    #[inline]
    pub fn begin_frame(&mut self) {
        self.last_turn = 0;
    }

    /// An output that has none yet comes last.
    #[inline]
    fn turn_of(&mut self, output: IfaceId) -> u32 {
        let index = output.0 as usize;
        if self.turns.len() <= index {
            self.turns.resize(index + 1, 0);
        }
        if self.turns[index] == 0 {
            self.turns[index] = self.waiting.len() as u32 + 1;
        }
        self.turns[index]
    }

    #[inline]
    fn push_as_it_is(&mut self, output: IfaceId, frame: Frame<'_>, received: &[u8]) {
        let is_out_of_turn = |turn: &u32| (1..self.last_turn).contains(turn);
        if self.heads.len() >= MAX_WAITING_BYTES
            || self.turns.get(output.0 as usize).is_some_and(is_out_of_turn)
        {
            self.flush(received);
        }
        self.last_turn = self.turn_of(output);
        let start = self.heads.len();
        self.heads.extend_from_slice(&encode(frame.offload));
        self.heads.extend_from_slice(frame.head);
        self.waiting.push(Waiting {
            output,
            turn: self.last_turn,
            head: start..self.heads.len(),
            tail: frame.tail,
            is_segmented_later: offload::needs_segmenting(frame.offload),
        });
    }

    pub fn flush(&mut self, received: &[u8]) {
        self.tunnels.flush();
        if self.waiting.is_empty() {
            return;
        }
        // A stable sort would allocate. The place of its head keeps each frame in order.
        self.waiting.sort_unstable_by_key(|frame| (frame.turn, frame.head.start));
        let topology = self.shared.topology.load();
        for frames in self.waiting.chunk_by(|one, next| one.output == next.output) {
            let output = frames[0].output;
            self.turns[output.0 as usize] = 0;
            self.send_to(output, topology.ifaces.get(&output).map(Arc::as_ref), frames, received);
        }
        self.waiting.clear();
        self.heads.clear();
        self.last_turn = 0;
    }

    fn send_to(
        &self,
        output: IfaceId,
        iface: Option<&Iface>,
        mut frames: &[Waiting],
        received: &[u8],
    ) {
        let Some(port) = self.shared.port(output) else {
            if iface.is_none_or(|iface| iface.kind.has_device()) {
                self.lose(frames, DropReason::OutputDown);
            }
            return;
        };
        // Of a device in another namespace, nothing is known.
        let link = iface.and_then(Iface::link).filter(|link| link.ifindex != 0);
        // Without carrier, the kernel discards frames and may report success.
        let is_down = link.is_some_and(|link| !link.is_up());
        let Abilities { checks_mtu, hides_link_down } = port.backend.abilities();
        let burst = if checks_mtu { BATCH } else { 1 };
        while let Some(first) = frames.first() {
            let parts = frames.iter().take(burst);
            let parts: SmallVec<[_; BATCH]> =
                parts.map(|it| [&self.heads[it.head.clone()], it.tail.within(received)]).collect();
            let outcome = if !checks_mtu && link.is_some_and(|link| exceeds_mtu(first, link)) {
                Err(DropReason::TooBig)
            } else {
                port.backend.send(&parts).map_err(|error| reason_for(&error, is_down))
            };
            let (done, rest) = frames.split_at(outcome.unwrap_or(1));
            match outcome {
                Err(reason) => self.lose(done, reason),
                Ok(_) if is_down && hides_link_down => self.lose(done, DropReason::OutputDown),
                Ok(_) => {}
            }
            frames = rest;
        }
    }

    #[cold]
    fn lose(&self, frames: &[Waiting], reason: DropReason) {
        for frame in frames {
            let key = key_of(&self.heads[frame.head.clone()][VNET_HEADER_LEN..]);
            self.shared.drop_frame(frame.output, reason, frame.frame_len(), Some(&key));
        }
    }
}

pub fn key_of(frame: &[u8]) -> FlowKey {
    let mut key = FlowKey::default();
    extract(frame, &mut key);
    key
}

/// A TAP device would take a frame of any size.
fn exceeds_mtu(frame: &Waiting, link: &Link) -> bool {
    !frame.is_segmented_later
        && frame.frame_len() > link.mtu as usize + ETHERNET_HEADER_LEN + VLAN_TAG_LEN
}

fn reason_for(error: &io::Error, is_down: bool) -> DropReason {
    match error.raw_os_error() {
        Some(libc::EMSGSIZE) => DropReason::TooBig,
        Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV | libc::EIO | libc::EBADFD) => {
            DropReason::OutputDown
        }
        Some(libc::ENOBUFS) if is_down => DropReason::OutputDown,
        Some(libc::ENOBUFS | libc::EAGAIN | libc::ENOMEM) => DropReason::OutputFull,
        _ => DropReason::DatapathRefused,
    }
}

impl FrameSender for Egress {
    fn send(&mut self, frames: &[(IfaceId, &[u8])]) {
        for &(output, frame) in frames {
            self.begin_frame();
            self.push(output, Frame::whole(frame, Offload::default()), &[]);
        }
        self.flush(&[]);
    }
}

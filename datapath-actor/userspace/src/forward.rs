//! A handler's end of the datapath: looks frames up and runs their actions.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use troupe_datapath::{BATCH, PacketIo, PortSource, Upcalls};
use troupe_packet::{apply, extract, extract_again, flow_hash};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, FlowKey, Offload, Packet, ip_proto};

use crate::Shared;
use crate::batch::Batch;
use crate::cache::{Hints, Subtables};
use crate::egress::{Egress, Frame, Tail, key_of};
use crate::port::Port;

/// Holds Ethernet with two tags and SNAP, and IPv4 and TCP with all their options.
const HEAD_LEN: usize = 160;
/// These bound a loop of recirculations, and a tree of them.
const MAX_RECIRCULATION_DEPTH: u8 = 16;
const MAX_RECIRCULATIONS: u32 = 4096;

pub struct Packets {
    batch: Batch,
    forwarder: Forwarder,
}

struct Forwarder {
    shared: Arc<Shared>,
    egress: Egress,
    hints: Hints,
    /// Kept for reuse, one for each level of nesting.
    spare_bytes: Vec<Vec<u8>>,
    spare_actions: Vec<Vec<Action>>,
    hits: u64,
    misses: u64,
}

/// What stays the same while one frame, and every copy of it, is forwarded.
struct FrameContext<'a> {
    received: &'a [u8],
    /// The cached flows of its input interface.
    subtables: &'a Subtables,
    upcalls: &'a mut dyn Upcalls,
    depth: u8,
    recirculations: u32,
}

impl<'a> FrameContext<'a> {
    fn new(received: &'a [u8], subtables: &'a Subtables, upcalls: &'a mut dyn Upcalls) -> Self {
        Self { received, subtables, upcalls, depth: 0, recirculations: 0 }
    }
}

impl Packets {
    pub fn new(shared: Arc<Shared>) -> Self {
        let forwarder = Forwarder {
            egress: Egress::new(Arc::clone(&shared)),
            shared,
            hints: Hints::default(),
            spare_bytes: Vec::new(),
            spare_actions: Vec::new(),
            hits: 0,
            misses: 0,
        };
        Self { batch: Batch::new(), forwarder }
    }

    fn forward_batch(&mut self, port: &Port, upcalls: &mut dyn Upcalls) {
        let subtables = self.forwarder.shared.cache(port.iface).subtables();
        for index in 0..self.batch.len() {
            let mut key = FlowKey { in_port: port.iface.0, ..FlowKey::default() };
            match port.backend.frame(&mut self.batch, index, &mut key) {
                Ok((place, offload)) => {
                    let received = self.batch.buffer();
                    extract(&received[place.clone()], &mut key);
                    let frame = split(received, place, &key, offload);
                    let mut context = FrameContext::new(received, &subtables, upcalls);
                    self.forwarder.egress.begin_frame();
                    self.forwarder.look_up(&key, frame, &mut context);
                }
                Err((reason, len)) => {
                    self.forwarder.shared.drop_frame(port.iface, reason, len, Some(&key))
                }
            }
        }
        self.flush();
    }
}

/// Splits off the payload of TCP and UDP, which no action reads.
#[inline]
fn split<'a>(
    received: &'a [u8],
    place: Range<usize>,
    key: &FlowKey,
    offload: Offload,
) -> Frame<'a> {
    let has_short_headers =
        matches!(key.nw_proto, ip_proto::TCP | ip_proto::UDP) && key.ipv6_exthdr == 0;
    let cut = if has_short_headers { place.end.min(place.start + HEAD_LEN) } else { place.end };
    Frame {
        head: &received[place.start..cut],
        tail: Tail { start: cut, len: place.end - cut },
        offload,
    }
}

impl PacketIo for Packets {
    fn receive(&mut self, source: &dyn PortSource, upcalls: &mut dyn Upcalls) -> Option<usize> {
        let Some(port) = (source as &dyn Any).downcast_ref::<Port>() else {
            self.forwarder.shared.inspect_rings();
            return Some(0);
        };
        let (mut total, mut has_more) = (0, true);
        while has_more && total < BATCH {
            self.batch.reset(BATCH - total);
            has_more = port.backend.receive(&mut self.batch);
            if self.batch.len() != 0 {
                total += self.batch.len();
                self.forward_batch(port, upcalls);
            }
        }
        (total != 0 || port.backend.clear_error()).then_some(total)
    }

    fn execute(&mut self, packet: Packet<'_>, actions: &[Action], upcalls: &mut dyn Upcalls) {
        let subtables = self.forwarder.shared.cache(packet.key.iface()).subtables();
        let frame = Frame::whole(packet.frame, packet.offload);
        let mut context = FrameContext::new(self.batch.buffer(), &subtables, upcalls);
        self.forwarder.egress.begin_frame();
        self.forwarder.run(actions, packet.key, packet.key.dp_hash, frame, &mut context);
    }

    fn flush(&mut self) {
        let Forwarder { shared, egress, hits, misses, .. } = &mut self.forwarder;
        // Counted first, so that whoever has seen a frame also sees it in the counts.
        for (ours, total) in [(hits, &shared.hits), (misses, &shared.misses)] {
            if *ours != 0 {
                total.fetch_add(std::mem::take(ours), Relaxed);
            }
        }
        egress.flush(self.batch.buffer());
    }
}

impl Forwarder {
    #[inline]
    fn look_up(&mut self, key: &FlowKey, frame: Frame<'_>, context: &mut FrameContext<'_>) {
        if let Some(actions) = context.subtables.hit(key, frame.len(), &mut self.hints) {
            self.hits += 1;
            return self.run(&actions, key, key.dp_hash, frame, context);
        }
        self.misses += 1;
        let mut scratch = self.spare_bytes.pop().unwrap_or_default();
        let mut actions = self.spare_actions.pop().unwrap_or_default();
        let whole = frame.joined(context.received, &mut scratch);
        let packet = Packet { key, frame: whole, offload: frame.offload, context: &[] };
        context.upcalls.miss(packet, &|_, _| true, &mut actions);
        self.spare_bytes.push(scratch);
        self.run(&actions, key, key.dp_hash, frame, context);
        actions.clear();
        self.spare_actions.push(actions);
    }

    /// `key` is the one that chose the actions.
    fn run(
        &mut self,
        actions: &[Action],
        key: &FlowKey,
        mut dp_hash: u32,
        original: Frame<'_>,
        context: &mut FrameContext<'_>,
    ) {
        let mut edited: Option<Vec<u8>> = None;
        let mut offload = original.offload;
        for action in actions {
            let head = edited.as_deref().unwrap_or(original.head);
            let frame = Frame { head, tail: original.tail, offload };
            match action {
                Action::Output(output) => self.egress.push(*output, frame, context.received),
                Action::Encapsulate(endpoint, header) => {
                    self.egress.encapsulate(*endpoint, header, frame, context.received)
                }
                Action::Hash { basis } => dp_hash = flow_hash(&key_of(head), *basis),
                Action::Clone(actions) => self.run(actions, key, dp_hash, frame, context),
                Action::Recirculate(id) => self.recirculate(*id, key, dp_hash, frame, context),
                Action::Sample { one_in, cookie } => {
                    if fastrand::u32(..(*one_in).max(1)) == 0 {
                        self.sample(**cookie, key, frame, context);
                    }
                }
                _ => {
                    let head = edited.get_or_insert_with(|| self.copy_of(original.head));
                    if let Err(reason) = apply(action, head, &mut offload) {
                        self.shared.drop_frame(key.iface(), reason, original.len(), Some(key));
                        break;
                    }
                }
            }
        }
        self.spare_bytes.extend(edited);
    }

    #[inline(never)]
    fn sample(
        &mut self,
        cookie: u128,
        earlier: &FlowKey,
        frame: Frame<'_>,
        context: &mut FrameContext<'_>,
    ) {
        let mut scratch = self.spare_bytes.pop().unwrap_or_default();
        let key = &extract_again(frame.head, earlier);
        let whole = frame.joined(context.received, &mut scratch);
        context
            .upcalls
            .sample(Packet { key, frame: whole, offload: frame.offload, context: &[] }, cookie);
        self.spare_bytes.push(scratch);
    }

    fn copy_of(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut copy = self.spare_bytes.pop().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(bytes);
        copy
    }

    fn recirculate(
        &mut self,
        recirc_id: u32,
        earlier: &FlowKey,
        dp_hash: u32,
        frame: Frame<'_>,
        context: &mut FrameContext<'_>,
    ) {
        if context.depth == MAX_RECIRCULATION_DEPTH || context.recirculations == MAX_RECIRCULATIONS
        {
            let reason = DropReason::TranslationLimit;
            return self.shared.drop_frame(earlier.iface(), reason, frame.len(), Some(earlier));
        }
        let key = FlowKey { recirc_id, dp_hash, ..extract_again(frame.head, earlier) };
        context.recirculations += 1;
        context.depth += 1;
        self.look_up(&key, frame, context);
        context.depth -= 1;
    }
}

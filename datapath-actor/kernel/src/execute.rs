//! Hands frames to the module with their actions, many to a system call.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use neli::consts::socket::NlFamily;
use troupe_datapath::FrameSender;
use troupe_packet::{ETHERNET_HEADER_LEN, VLAN_TAG_LEN};
use troupe_views::Topology;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, FlowKey, Offload, Packet};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::Shared;
use crate::abi::packet;
use crate::codec::{ActionUpcalls, Context, NoActionUpcalls, Shape, write_actions};
use crate::netlink::{Channel, MAX_PAYLOAD};

/// With one more request of any size, this still fits the default send buffer.
const BYTES_PER_SEND: usize = 32 * 1024;
/// So that every request's error fits the default receive buffer.
const FRAMES_PER_SEND: usize = 128;
const ERRORS_PER_READ: usize = 4;
pub const LABEL_LEN: usize = 4;

/// A request that waits in the batch.
struct Pending {
    sequence: u32,
    /// Whose drop it is if the module refuses.
    blamed: IfaceId,
    /// Where its frame is among the requests.
    frame: Range<usize>,
}

pub struct Executor {
    pub shared: Shared,
    channel: Channel,
    pending: Vec<Pending>,
    /// Loaded once for a batch.
    topology: Option<Arc<Topology>>,
}

impl Executor {
    pub fn open(shared: Shared) -> io::Result<Self> {
        let channel = Channel::open(NlFamily::Generic, ERRORS_PER_READ)?;
        Ok(Self { shared, channel, pending: Vec::new(), topology: None })
    }

    /// Adds a frame to the batch, or counts it as dropped. Returns false, having done nothing, if
    /// the module cannot run these actions on it.
    pub fn queue(&mut self, packet: Packet<'_>, actions: &[Action]) -> bool {
        self.queue_with(packet, actions, true)
    }

    /// Gives a tunnel device a frame that may be too large for it.
    pub fn queue_unmeasured(&mut self, packet: Packet<'_>, encapsulate: Action) {
        self.queue_with(packet, &[encapsulate], false);
    }

    fn queue_with(&mut self, packet: Packet<'_>, actions: &[Action], has_detours: bool) -> bool {
        let Packet { key, frame, context, .. } = packet;
        let blamed = match actions {
            [Action::Output(only) | Action::Encapsulate(only, _)] => *only,
            _ => key.iface(),
        };
        let unfit = match frame.len() {
            ..ETHERNET_HEADER_LEN => Some(DropReason::Malformed),
            ETHERNET_HEADER_LEN..=MAX_PAYLOAD => None,
            _ => Some(DropReason::TooBig),
        };
        if let Some(reason) = unfit {
            self.record_drop(blamed, reason, packet);
            return true;
        }

        let Shared { instance, features, action_upcalls, .. } = &self.shared;
        let action_upcalls: &dyn ActionUpcalls =
            if has_detours { &**action_upcalls } else { &NoActionUpcalls };
        let out = &mut self.channel.requests;
        let sequence =
            out.begin_ovs(instance.module.packet, packet::CMD_EXECUTE, 0, instance.ifindex());
        let shape = Shape::of_frame(key);
        if out
            .nest(packet::ACTIONS, |out| {
                write_actions(out, actions, shape, *features, action_upcalls)
            })
            .is_none()
        {
            out.abandon();
            return false;
        }
        Context(context).write_metadata(out, key.in_port);
        let start = out.nest(packet::FRAME, |out| {
            let start = out.len();
            out.extend(frame);
            start
        });
        out.end();
        self.pending.push(Pending { sequence, blamed, frame: start..start + frame.len() });

        let tags = key.vlan_tci.iter().filter(|&&tci| tci != 0).count();
        let payload_len = frame.len().saturating_sub(ETHERNET_HEADER_LEN + tags * VLAN_TAG_LEN);
        self.record_silent_drops(packet, actions, (payload_len, tags));
        if self.channel.requests.len() >= BYTES_PER_SEND || self.pending.len() >= FRAMES_PER_SEND {
            self.flush();
        }
        true
    }

    /// The module reports success for a frame that its output device cannot take. Only the outer
    /// tag comes on top of the MTU.
    fn record_silent_drops(
        &mut self,
        packet: Packet<'_>,
        actions: &[Action],
        (mut len, mut tags): (usize, usize),
    ) {
        for action in actions {
            match action {
                Action::PushMpls { .. } => len += LABEL_LEN,
                Action::PopMpls { .. } => len = len.saturating_sub(LABEL_LEN),
                Action::PushVlan { .. } => tags += 1,
                Action::PopVlan => tags = tags.saturating_sub(1),
                Action::Clone(inner) => self.record_silent_drops(packet, inner, (len, tags)),
                Action::Output(output) => {
                    let link = self.topology().ifaces.get(output).and_then(|iface| iface.link());
                    let counted = len + tags.saturating_sub(1) * VLAN_TAG_LEN;
                    if link.is_some_and(|link| link.ifindex != 0 && counted > link.mtu as usize) {
                        self.record_drop(*output, DropReason::TooBig, packet);
                    }
                }
                _ => {}
            }
        }
    }

    fn topology(&mut self) -> &Topology {
        self.topology.get_or_insert_with(|| self.shared.topology.load())
    }

    pub fn record_drop(&mut self, iface: IfaceId, reason: DropReason, packet: Packet<'_>) {
        let traffic = Traffic::one(packet.frame.len());
        self.topology().drops_of(iface).record(reason, traffic, Some(packet.key), Time::now());
    }

    pub fn flush(&mut self) {
        if !self.pending.is_empty() {
            for pending in self.send_batch() {
                let frame = &self.channel.requests.bytes()[pending.frame];
                let (traffic, key) = (Traffic::one(frame.len()), key_of(frame));
                let drops = self.topology().drops_of(pending.blamed);
                drops.record(DropReason::DatapathRefused, traffic, Some(&key), Time::now());
            }
            self.channel.requests.clear();
        }
        self.topology = None;
    }

    /// Returns the requests that failed. Only they are answered.
    fn send_batch(&mut self) -> Vec<Pending> {
        let mut refused = Vec::new();
        let exchanged = self.channel.exchange(|reply| {
            if let Some(Err(error)) = reply.verdict() {
                tracing::debug!("the kernel refused to send a frame: {error}");
                refused.push(reply.sequence);
            }
        });
        let has_failed = |sent: &Pending| exchanged.is_err() || refused.contains(&sent.sequence);
        self.pending.drain(..).filter(has_failed).collect()
    }
}

/// The header fields alone.
pub fn key_of(frame: &[u8]) -> FlowKey {
    let mut key = FlowKey::default();
    troupe_packet::extract(frame, &mut key);
    key
}

impl FrameSender for Executor {
    fn send(&mut self, frames: &[(IfaceId, &[u8])]) {
        for &(output, frame) in frames {
            let key = &key_of(frame);
            let packet = Packet { key, frame, offload: Offload::default(), context: &[] };
            self.queue(packet, &[Action::Output(output)]);
        }
        self.flush();
    }
}

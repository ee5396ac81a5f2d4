//! The module's flow table. Flows are named by their UFID alone.

use std::io;

use neli::consts::socket::NlFamily;
use troupe_datapath::{FlowId, FlowOp, FlowOutcome, FlowSpec, FlowTable, FoundFlow, Result};
use troupe_vocabulary::counter::Traffic;

use crate::abi::{command, flow};
use crate::codec::{Context, Match, Shape, read_match, write_actions};
use crate::netlink::{Attributes, CREATE, Channel, DUMP, ECHO, Message, Writer};
use crate::{Shared, failed, if_there, is_gone};

/// The replies to this many requests fit a socket's default receive buffer with room to spare.
const OPS_PER_SEND: usize = 64;
/// With one more request of any size, this still fits the default send buffer.
const BYTES_PER_SEND: usize = 32 * 1024;
const REPLIES_PER_READ: usize = 16;

pub struct Flows {
    shared: Shared,
    changes: Channel,
    /// A dump has a socket of its own, so that changes can go on between its steps.
    dumps: Channel,
    is_dumping: bool,
    /// The sequence number of each request that is not yet sent, and the place of its outcome.
    pending: Vec<(u32, usize)>,
}

impl Flows {
    pub fn open(shared: Shared) -> io::Result<Self> {
        Ok(Self {
            shared,
            changes: Channel::open(NlFamily::Generic, REPLIES_PER_READ)?,
            dumps: Channel::open(NlFamily::Generic, 1)?,
            is_dumping: false,
            pending: Vec::new(),
        })
    }

    /// Returns the request's sequence number, or `None` if the module cannot have the flow.
    fn write(&mut self, op: &FlowOp<'_>) -> Option<u32> {
        // An addition is answered only if it fails.
        let (command, flags, id, spec) = match op {
            FlowOp::Add(spec) => (command::NEW, CREATE, spec.id, Some(spec)),
            FlowOp::Modify(spec) => (command::SET, ECHO, spec.id, Some(spec)),
            FlowOp::Delete { id, .. } => (command::DEL, ECHO, *id, None),
            FlowOp::Read { id, .. } => (command::GET, 0, *id, None),
        };
        let (instance, out) = (&self.shared.instance, &mut self.changes.requests);
        let sequence = out.begin_ovs(instance.module.flow, command, flags, instance.ifindex());
        out.put(flow::UFID, &id.0.to_be_bytes());
        out.put_u32(flow::UFID_FLAGS, flow::OMIT_ALL);
        if spec.is_some_and(|spec| write_spec(out, spec, &self.shared).is_none()) {
            out.abandon();
            return None;
        }
        out.end();
        Some(sequence)
    }

    fn send_pending(&mut self, ops: &[FlowOp<'_>], outcomes: &mut [FlowOutcome]) {
        // Replies come in the order of their requests.
        let mut unanswered = &self.pending[..];
        let exchanged = self.changes.exchange(|reply| {
            let is_request = |&(sequence, _): &(u32, usize)| sequence == reply.sequence;
            if let Some(position) = unanswered.iter().position(is_request) {
                let place = unanswered[position].1;
                outcomes[place] = outcome(&ops[place], reply);
                unanswered = &unanswered[position + 1..];
            }
        });
        if let Err(error) = exchanged {
            for &(_, place) in unanswered {
                let error = io::Error::new(error.kind(), error.to_string());
                outcomes[place] = FlowOutcome::Failed(failed("change cached flows")(error));
            }
        }
        self.pending.clear();
        self.changes.requests.clear();
    }

    fn step(&mut self, report: &mut dyn FnMut(FlowId, Traffic)) -> io::Result<bool> {
        if !self.is_dumping {
            let out = &mut self.dumps.requests;
            out.clear();
            begin_dump(out, &self.shared, flow::OMIT_ALL);
            out.end();
            self.dumps.send()?;
            self.is_dumping = true;
        }
        let mut verdict = None;
        let was_read = self.dumps.read(|reply| match reply.verdict() {
            None => {
                let attributes = reply.attributes();
                flow_id(&attributes).into_iter().for_each(|id| report(id, traffic(&attributes)));
            }
            last => verdict = last,
        })?;
        self.is_dumping = was_read && verdict.is_none();
        if_there(verdict.unwrap_or(Ok(())))?;
        Ok(!self.is_dumping)
    }
}

impl FlowTable for Flows {
    fn apply(&mut self, ops: &[FlowOp<'_>]) -> Vec<FlowOutcome> {
        let mut outcomes = Vec::with_capacity(ops.len());
        for (place, op) in ops.iter().enumerate() {
            let sequence = self.write(op);
            self.pending.extend(sequence.map(|sequence| (sequence, place)));
            outcomes.push(match sequence {
                Some(_) => FlowOutcome::Done(Traffic::default()),
                None => FlowOutcome::Unsupported,
            });
            if self.pending.len() >= OPS_PER_SEND || self.changes.requests.len() >= BYTES_PER_SEND {
                self.send_pending(ops, &mut outcomes);
            }
        }
        if !self.pending.is_empty() {
            self.send_pending(ops, &mut outcomes);
        }
        outcomes
    }

    fn dump_step(&mut self, report: &mut dyn FnMut(FlowId, Traffic)) -> Result<bool> {
        self.step(report).map_err(failed("list cached flows"))
    }

    fn existing(&mut self) -> Result<Vec<FoundFlow>> {
        let write = |out: &mut Writer| begin_dump(out, &self.shared, flow::OMIT_ACTIONS);
        let found = if_there(self.changes.call(write, read_flow));
        Ok(found.map_err(failed("list cached flows"))?.unwrap_or_default())
    }
}

fn write_spec(out: &mut Writer, spec: &FlowSpec<'_>, shared: &Shared) -> Option<()> {
    let matching = Match::new(Context(spec.context).kernel_key()?, spec.key, spec.mask)?;
    out.nest(flow::KEY, |out| matching.write_key(out));
    out.nest(flow::MASK, |out| matching.write_mask(out));
    let shape = Shape::of_flow(spec.key, &matching.mask);
    out.nest(flow::ACTIONS, |out| {
        write_actions(out, spec.actions, shape, shared.features, &*shared.action_upcalls)
    })
}

fn begin_dump(out: &mut Writer, Shared { instance, .. }: &Shared, omitted: u32) -> u32 {
    let request = out.begin_ovs(instance.module.flow, command::GET, DUMP, instance.ifindex());
    out.put_u32(flow::UFID_FLAGS, omitted);
    request
}

fn outcome(op: &FlowOp<'_>, reply: Message<'_>) -> FlowOutcome {
    let Some(Err(error)) = reply.verdict() else {
        return FlowOutcome::Done(traffic(&reply.attributes()));
    };
    match error.raw_os_error() {
        Some(libc::EEXIST) => FlowOutcome::Exists,
        Some(libc::ENOENT) => FlowOutcome::NotFound,
        _ if is_gone(&error) && !matches!(op, FlowOp::Add(_)) => FlowOutcome::NotFound,
        Some(libc::EMSGSIZE) => FlowOutcome::Unsupported,
        Some(libc::EINVAL) => {
            FlowOutcome::Failed(failed("cache a flow (the kernel's log may say why)")(error))
        }
        _ => FlowOutcome::Failed(failed("change a cached flow")(error)),
    }
}

fn flow_id(attributes: &Attributes<'_>) -> Option<FlowId> {
    attributes.get(flow::UFID)?.try_into().ok().map(u128::from_be_bytes).map(FlowId)
}

fn traffic(attributes: &Attributes<'_>) -> Traffic {
    let [packets, bytes] = [0, 1].map(|index| attributes.counter(flow::STATS, index));
    Traffic { packets, bytes }
}

/// A flow whose match cannot be read comes back with an empty one, which no decision fits.
fn read_flow(reply: Message<'_>) -> Option<FoundFlow> {
    let attributes = reply.attributes();
    let kernel_key = attributes.get(flow::KEY)?;
    let (key, mask) = read_match(kernel_key, attributes.get(flow::MASK)?).unwrap_or_default();
    let context = Context::from_key(kernel_key);
    Some(FoundFlow { id: flow_id(&attributes)?, key, mask, context, traffic: traffic(&attributes) })
}

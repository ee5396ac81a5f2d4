//! Writes the actions that send a frame. The module drops, without a count, a frame that is too
//! large for its output. So where that can happen, it is told to measure the frame first.

use troupe_packet::{ETHERNET_HEADER_LEN, VLAN_TAG_LEN};
use troupe_vocabulary::flow::{Action, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;

use super::actions::{Features, Shape};
use super::tunnel;
use super::upcall::{ABOVE_MTU, OVERSIZED};
use crate::abi::{action, key};
use crate::netlink::Writer;

/// A measured output takes six times the room, so a wider flood goes unmeasured.
const MAX_MEASURED_OUTPUTS: usize = 256;
/// More tunnels than this in a row share one measurement, for the same reason.
const MAX_MEASURED_TUNNELS: usize = 64;
/// The module keeps a set-tunnel action as two headers and a pointer.
const INNER_SET_LEN: usize = 16;
/// A tunnel's packet may come straight back into the module, through the underlay's bridge. Under
/// this many clones and recirculations, the hashing that it meets there has to wait in a queue.
const DEFERRING_DEPTH: usize = 2;
/// The length of that queue, which drops what does not fit.
const MAX_DEFERRED: usize = 10;

/// The sockets to which actions send frames.
pub trait ActionUpcalls {
    fn samples(&self) -> u32;
    /// The longest frame to leave to this tunnel's device, and the socket for longer ones.
    fn oversized(&self, header: &TunnelHeader) -> Option<(usize, u32)>;
    /// The output's MTU and the socket for longer frames, if any can come from this input.
    fn above_mtu(
        &self,
        _input: IfaceId,
        _output: IfaceId,
        _has_grown: bool,
    ) -> Option<(usize, u32)> {
        None
    }
}

/// Leaves frames of every length to the devices.
pub struct NoActionUpcalls;

impl ActionUpcalls for NoActionUpcalls {
    /// No socket has this address.
    fn samples(&self) -> u32 {
        1 << 30
    }

    fn oversized(&self, _: &TunnelHeader) -> Option<(usize, u32)> {
        None
    }
}

pub struct Outputs<'a> {
    pub action_upcalls: &'a dyn ActionUpcalls,
    can_measure: bool,
    is_wide: bool,
    /// The bytes written so far that the module's own form of the list does not have.
    pub outer_only: usize,
    deferred: usize,
}

fn destination(action: &Action) -> Option<(IfaceId, &TunnelHeader)> {
    let Action::Encapsulate(endpoint, header) = action else { return None };
    Some((*endpoint, header))
}

pub fn count(actions: &[Action], is_counted: fn(&Action) -> bool) -> usize {
    let count_in = |action: &Action| match action {
        Action::Clone(inner) => count(inner, is_counted),
        other => is_counted(other).into(),
    };
    actions.iter().map(count_in).sum()
}

impl<'a> Outputs<'a> {
    pub fn new(
        action_upcalls: &'a dyn ActionUpcalls,
        features: Features,
        actions: &[Action],
    ) -> Self {
        let is_wide = count(actions, Action::has_effect_alone) > MAX_MEASURED_OUTPUTS;
        Self {
            action_upcalls,
            can_measure: features.check_len,
            is_wide,
            outer_only: 0,
            deferred: 0,
        }
    }

    pub fn output(&self, out: &mut Writer, output: IfaceId, shape: &Shape) {
        let send = |out: &mut Writer| out.put_u32(action::OUTPUT, output.0);
        let input = shape.input.filter(|_| self.can_measure && !self.is_wide);
        match input.and_then(|input| self.action_upcalls.above_mtu(input, output, shape.has_grown))
        {
            Some((mtu, socket)) => {
                let upcall_address = (socket, ABOVE_MTU, &output.0.to_ne_bytes()[..]);
                measure(out, mtu + ETHERNET_HEADER_LEN, upcall_address, send);
            }
            None => send(out),
        }
    }

    /// Writes the tunnels that `actions` start with, and returns the rest. `None` if the module might
    /// drop some of the copies.
    pub fn encapsulate<'b>(
        &mut self,
        out: &mut Writer,
        actions: &'b [Action],
        shape: &Shape,
        depth: usize,
    ) -> Option<&'b [Action]> {
        let tunnels = Vec::from_iter(actions.iter().map_while(destination));
        let depth = depth + usize::from(shape.is_recirculated);
        if depth >= DEFERRING_DEPTH {
            self.deferred += tunnels.len();
        }
        // The shared measurement counts as one more clone.
        let is_shared = tunnels.len() > MAX_MEASURED_TUNNELS && depth + 1 < DEFERRING_DEPTH;
        for run in tunnels.chunks(if is_shared { tunnels.len() } else { 1 }) {
            self.send_run(out, run, shape)?;
        }
        (self.deferred <= MAX_DEFERRED).then(|| &actions[tunnels.len()..])
    }

    fn send_run(
        &mut self,
        out: &mut Writer,
        run: &[(IfaceId, &TunnelHeader)],
        shape: &Shape,
    ) -> Option<()> {
        let rooms = run.iter().filter_map(|(_, header)| self.action_upcalls.oversized(header));
        let Some((room, socket)) = rooms.min().filter(|_| self.can_measure) else {
            run.iter().for_each(|tunnel| self.send(out, tunnel));
            return Some(());
        };
        let mut details = Vec::new();
        run.iter().for_each(|(endpoint, header)| {
            tunnel::write_destination(&mut details, *endpoint, header)
        });
        u16::try_from(details.len()).ok()?;
        // The module keeps the outer tag beside the frame, and does not measure it.
        let limit = room.saturating_sub(if shape.tags > 0 { VLAN_TAG_LEN } else { 0 });
        let upcall_address = (socket, OVERSIZED, &details[..]);
        if let [(endpoint, header)] = run {
            // A branch that only sends needs no copy of the key, and so does not count as a clone.
            self.set_tunnel(out, header);
            measure(out, limit, upcall_address, |out| out.put_u32(action::OUTPUT, endpoint.0));
        } else {
            measure(out, limit, upcall_address, |out| {
                run.iter().for_each(|tunnel| self.send(out, tunnel))
            });
        }
        Some(())
    }

    fn send(&mut self, out: &mut Writer, (endpoint, header): &(IfaceId, &TunnelHeader)) {
        self.set_tunnel(out, header);
        out.put_u32(action::OUTPUT, endpoint.0);
    }

    fn set_tunnel(&mut self, out: &mut Writer, header: &TunnelHeader) {
        let start = out.len();
        out.nest(action::SET, |out| out.nest(key::TUNNEL, |out| tunnel::write_header(out, header)));
        self.outer_only += out.len() - start - INNER_SET_LEN;
    }
}

/// A longer frame goes to a socket instead, with a cause and its details.
fn measure(
    out: &mut Writer,
    limit: usize,
    (socket, cause, details): (u32, u32, &[u8]),
    send: impl FnOnce(&mut Writer),
) {
    out.nest(action::CHECK_LEN, |out| {
        out.put(action::CHECK_LEN_LIMIT, &(limit.clamp(1, u16::MAX.into()) as u16).to_ne_bytes());
        out.nest(action::CHECK_LEN_IF_LONGER, |out| write_upcall(out, socket, cause, details));
        out.nest(action::CHECK_LEN_OTHERWISE, send);
    });
}

pub fn write_upcall(out: &mut Writer, socket: u32, cause: u32, details: &[u8]) {
    out.nest(action::USERSPACE, |out| {
        out.put_u32(action::USERSPACE_PID, socket);
        out.put_parts(action::USERSPACE_DATA, &[&cause.to_ne_bytes(), details]);
    });
}

//! A handler's packet path: upcalls in, and actions run by the module or, failing that, here.

use std::any::Any;
use std::io;
use std::sync::Arc;

use metrics::{Counter, counter, describe_counter};
use troupe_datapath::{BATCH, PacketIo, PortSource, Upcalls};
use troupe_packet::{ETHERNET_HEADER_LEN, extract_again};
use troupe_tunnel::Sender;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{
    Action, FlowKey, FlowMask, Offload, Packet, TunnelHeader, ethertype, ip_proto,
};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::Shared;
use crate::codec::{Cause, Context, Match, Shape, Upcall, count, write_actions};
use crate::execute::{Executor, LABEL_LEN};
use crate::gre::ChecksummedGre;
use crate::netlink::{Inbox, Messages, Writer};
use crate::ports::UpcallSocket;

/// The module itself allows no deeper nesting.
const MAX_RECIRCULATIONS: usize = 5;
/// Well within the longest action list.
const OUTPUTS_PER_REQUEST: usize = 1024;
/// This does not count the frame check sequence.
const MIN_FRAME_LEN: usize = 60;

pub struct Packets {
    inbox: Inbox,
    actions: Vec<Action>,
    /// Empty until there is a GRE endpoint.
    gre_buffer: Vec<u8>,
    runner: Runner,
}

impl Packets {
    pub fn open(shared: Shared) -> io::Result<Self> {
        const NAME: &str = "troupe_kernel_software_executions_total";
        describe_counter!(NAME, "Frames whose actions the kernel module could not run itself");
        let tunnels =
            Sender::new(Arc::clone(&shared.action_upcalls.underlay), shared.topology.clone());
        let runner =
            Runner { tunnels, executor: Executor::open(shared)?, in_software: counter!(NAME) };
        Ok(Self { inbox: Inbox::new(BATCH)?, actions: Vec::new(), gre_buffer: Vec::new(), runner })
    }
}

impl Packets {
    /// The module never sees these frames with their tunnel's key, so no flow can be cached.
    fn receive_gre(&mut self, gre: &ChecksummedGre, upcalls: &mut dyn Upcalls) -> usize {
        let Self { actions, runner, gre_buffer, .. } = self;
        let count = gre.receive(gre_buffer, |packet, fault| match fault {
            Some(reason) => runner.executor.record_drop(packet.key.iface(), reason, packet),
            None => {
                actions.clear();
                upcalls.miss(packet, &|_, _| false, actions);
                runner.run(packet, actions, upcalls, 0);
            }
        });
        if let (endpoint, packets @ 1..) = gre.take_overflows() {
            let (topology, traffic) =
                (runner.executor.shared.topology.load(), Traffic { packets, bytes: 0 });
            topology.drops_of(endpoint).record(
                DropReason::ReceiveOverflow,
                traffic,
                None,
                Time::now(),
            );
        }
        count
    }
}

impl PacketIo for Packets {
    fn receive(&mut self, source: &dyn PortSource, upcalls: &mut dyn Upcalls) -> Option<usize> {
        let UpcallSocket { socket, gre } = (source as &dyn Any).downcast_ref()?;
        let mut count = match self.inbox.fill(socket) {
            Ok(count) => count,
            // An upcall socket does not depend on its device, so no error is for good.
            Err(error) => {
                tracing::debug!("cannot read upcalls: {error}");
                0
            }
        };
        let features = self.runner.executor.shared.features;
        let action_upcalls = Arc::clone(&self.runner.executor.shared.action_upcalls);
        for upcall in self.inbox.datagrams().flat_map(Messages).filter_map(Upcall::read) {
            let (key, Upcall { cause, frame, context }) = (&upcall.key(), upcall);
            let can_cache = |mask: &FlowMask, actions: &[Action]| {
                let matching =
                    context.kernel_key().and_then(|theirs| Match::new(theirs, key, mask));
                let shape = matching.map(|matching| Shape::of_flow(key, &matching.mask));
                let write = |shape| {
                    write_actions(
                        &mut Writer::default(),
                        actions,
                        shape,
                        features,
                        &*action_upcalls,
                    )
                };
                shape.and_then(write).is_some()
            };
            let packet = Packet { key, frame, offload: Offload::default(), context: context.0 };
            match cause {
                Cause::Miss if let Some(reason) = context.tunnel_fault() => {
                    self.runner.executor.record_drop(key.iface(), reason, packet);
                }
                Cause::Miss => {
                    self.actions.clear();
                    upcalls.miss(packet, &can_cache, &mut self.actions);
                    self.runner.run(packet, &self.actions, upcalls, 0);
                }
                Cause::Sample { cookie } => upcalls.sample(packet, cookie),
                Cause::Oversized(tunnels) => {
                    tunnels
                        .into_iter()
                        .for_each(|(to, header)| self.runner.send_oversized(packet, to, header));
                }
                Cause::AboveMtu(output) => {
                    self.runner.executor.record_drop(output, DropReason::TooBig, packet);
                }
            }
        }
        count += gre.as_ref().map_or(0, |gre| self.receive_gre(gre, upcalls));
        self.inbox.shrink();
        self.flush();
        Some(count)
    }

    fn execute(&mut self, packet: Packet<'_>, actions: &[Action], upcalls: &mut dyn Upcalls) {
        self.runner.run(packet, actions, upcalls, 0);
    }

    fn flush(&mut self) {
        self.runner.tunnels.flush();
        self.runner.executor.flush();
    }
}

struct Runner {
    executor: Executor,
    tunnels: Sender,
    in_software: Counter,
}

impl Runner {
    /// `depth` counts the recirculations that led here.
    fn run(
        &mut self,
        packet: Packet<'_>,
        actions: &[Action],
        upcalls: &mut dyn Upcalls,
        depth: usize,
    ) {
        if actions.is_empty() {
            return;
        }
        if needs_software(packet, actions) || !self.executor.queue(packet, actions) {
            self.in_software.increment(1);
            self.run_in_software(packet, actions, upcalls, depth);
        }
    }

    /// Has the host send the frame in fragments, or counts it as too big.
    fn send_oversized(&mut self, packet: Packet<'_>, endpoint: IfaceId, header: TunnelHeader) {
        self.in_software.increment(1);
        self.tunnels.push(endpoint, &header, packet.frame, Offload::default());
        // VXLAN and Geneve devices answer such a frame with an ICMP error instead of sending it.
        // TCP then shortens its segments, which brings it back to the kernel's own path.
        let room = self.executor.shared.action_upcalls.underlay.room(&header);
        if header.udp_port != 0
            && room.is_some_and(|room| packet.frame.len() > room && gets_icmp_error(packet, room))
        {
            *self.executor.shared.instance.icmp_copies.entry(endpoint).or_default() += 1;
            self.executor.queue_unmeasured(packet, Action::Encapsulate(endpoint, header.into()));
        }
    }

    /// Changes a copy of the frame, and gives the module nothing but outputs and samples.
    fn run_in_software(
        &mut self,
        original: Packet<'_>,
        actions: &[Action],
        upcalls: &mut dyn Upcalls,
        depth: usize,
    ) {
        let (mut frame, mut dp_hash) = (original.frame.to_vec(), original.key.dp_hash);
        let both_send =
            |a: &Action, b: &Action| matches!((a, b), (Action::Output(_), Action::Output(_)));
        for step in actions.chunk_by(both_send).flat_map(|run| run.chunks(OUTPUTS_PER_REQUEST)) {
            let key = &FlowKey { dp_hash, ..extract_again(&frame, original.key) };
            let packet = Packet { key, frame: &frame, ..original };
            match &step[0] {
                Action::Output(_) | Action::Encapsulate(..) | Action::Sample { .. } => {
                    _ = self.executor.queue(packet, step)
                }
                Action::Hash { basis } => dp_hash = troupe_packet::flow_hash(key, *basis),
                Action::Recirculate(id) => self.recirculate(packet, *id, upcalls, depth + 1),
                Action::Clone(inner) => self.run_in_software(packet, inner, upcalls, depth),
                edit => {
                    let edited = troupe_packet::apply(edit, &mut frame, &mut Offload::default());
                    if let Err(reason) = edited {
                        return self.executor.record_drop(key.iface(), reason, original);
                    }
                }
            }
        }
    }

    fn recirculate(
        &mut self,
        packet: Packet<'_>,
        recirc_id: u32,
        upcalls: &mut dyn Upcalls,
        depth: usize,
    ) {
        if depth > MAX_RECIRCULATIONS {
            let reason = DropReason::TranslationLimit;
            return self.executor.record_drop(packet.key.iface(), reason, packet);
        }
        // The module has not seen the frame in this state, so there is no key to cache.
        let packet = Packet { key: &FlowKey { recirc_id, ..*packet.key }, context: &[], ..packet };
        let mut actions = Vec::new();
        upcalls.miss(packet, &|_, _| false, &mut actions);
        self.run(packet, &actions, upcalls, depth);
    }
}

/// Whether the frame is TCP that a tunnel device is sure to answer. One that it does not answer,
/// such as any tagged frame, it sends: the far end would get that twice.
fn gets_icmp_error(Packet { key, frame, .. }: Packet<'_>, room: usize) -> bool {
    const DONT_FRAGMENT: u8 = 0x40;
    let mtu = room.saturating_sub(ETHERNET_HEADER_LEN);
    let may_be_answered = match key.eth_type {
        ethertype::IPV4 => {
            let is_host = |address: u32| !matches!(address >> 24, 0 | 127 | 224..);
            frame.get(ETHERNET_HEADER_LEN + 6) == Some(&DONT_FRAGMENT)
                && mtu >= 576
                && is_host(key.nw_src)
                && is_host(key.nw_dst)
        }
        _ => mtu >= 1280 && !matches!(key.ipv6_src[0], 0 | 0xff),
    };
    key.nw_proto == ip_proto::TCP && key.nw_frag == 0 && key.vlan_tci[0] == 0 && may_be_answered
}

/// Whether the module would accept the actions, and yet mishandle this frame.
fn needs_software(packet: Packet<'_>, actions: &[Action]) -> bool {
    // After a recirculation, the module sends a miss to the socket of the frame's vport.
    let lacks_vport = || {
        packet.context.is_empty()
            || Context(packet.context).metadata().in_port != packet.key.in_port
    };
    // The module does not pad a frame that a pop has taken below Ethernet's minimum.
    let popped_len = LABEL_LEN * count(actions, |action| matches!(action, Action::PopMpls { .. }));
    (MIN_FRAME_LEN..MIN_FRAME_LEN + popped_len).contains(&packet.frame.len())
        || (count(actions, |action| matches!(action, Action::Recirculate(_))) > 0 && lacks_vport())
}

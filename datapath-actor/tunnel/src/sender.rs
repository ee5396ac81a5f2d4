//! Wraps frames and sends them, many to a system call.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::Arc;

use socket2::SockAddr;
use troupe_config::{Encapsulation, PortType};
use troupe_packet::{ecn, extract_again, flow_hash, offload};
use troupe_views::{Topology, View};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::loops::LoopCheck;
use crate::sockets::{Choice, Sockets};
use crate::underlay::{Route, Underlay};
use crate::{header, sys};

/// Bounds what a flood to many tunnels can pile up.
const MAX_WAITING_BYTES: usize = 128 << 10;
/// What Linux takes in one `UDP_SEGMENT` message.
const MAX_SEGMENTS: usize = 64;
const MAX_MESSAGE_LEN: usize = 65_000;

/// What the consecutive packets of one tunnel have in common.
struct Path {
    endpoint: IfaceId,
    header: TunnelHeader,
    encapsulation: Encapsulation,
    address: SockAddr,
    route: Option<Route>,
}

/// One packet, or several that the host cuts apart as late as it can.
#[derive(Clone)]
struct Message {
    path: usize,
    choice: Choice,
    tos: u8,
    bytes: Range<usize>,
    /// The length of every packet but the last, which may be shorter.
    packet_len: usize,
}

impl Message {
    fn has_several(&self) -> bool {
        self.bytes.len() > self.packet_len
    }

    fn takes(&self, len: usize) -> bool {
        let total = self.bytes.len();
        len <= self.packet_len
            && total.is_multiple_of(self.packet_len)
            && total / self.packet_len < MAX_SEGMENTS
            && total + len <= MAX_MESSAGE_LEN
    }

    fn packets(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = self.bytes.clone().step_by(self.packet_len);
        starts.map(|start| start..self.bytes.end.min(start + self.packet_len))
    }
}

/// Records what it cannot send as drops of the endpoint.
pub struct Sender {
    underlay: Arc<Underlay>,
    topology: View<Topology>,
    sockets: Sockets,
    paths: Vec<Path>,
    waiting: Vec<Message>,
    bytes: Vec<u8>,
    segment: Vec<u8>,
    controls: Vec<u8>,
}

impl Sender {
    pub fn new(underlay: Arc<Underlay>, topology: View<Topology>) -> Self {
        let (sockets, paths, waiting, bytes, segment, controls) = Default::default();
        Self { underlay, topology, sockets, paths, waiting, bytes, segment, controls }
    }

    /// Does the frame's offloads first. It may wait until `flush`.
    pub fn push(
        &mut self,
        endpoint: IfaceId,
        header: &TunnelHeader,
        frame: &[u8],
        offload: Offload,
    ) {
        if self.bytes.len() >= MAX_WAITING_BYTES {
            self.flush();
        }
        if let Err(reason) = self.wrap(endpoint, header, frame, offload) {
            self.lose(endpoint, reason, frame);
        }
    }

    fn wrap(
        &mut self,
        endpoint: IfaceId,
        header: &TunnelHeader,
        frame: &[u8],
        offload: Offload,
    ) -> Result<(), DropReason> {
        if self.paths.last().is_none_or(|last| (last.endpoint, &last.header) != (endpoint, header))
        {
            self.add_path(endpoint, header)?;
        }
        let (path, key) = (self.paths.len() - 1, key_of(frame));
        let Path { encapsulation, route, .. } = self.paths[path];
        let check = LoopCheck { underlay: &self.underlay, topology: &self.topology };
        if route.is_some_and(|route| check.is_looping(frame, &key, route.source)) {
            return Err(DropReason::TunnelLoop);
        }
        let choice = Choice::of(header, flow_hash(&key, 0));
        let tos = ecn::outer_tos(header.tos, key.nw_tos);
        let room = route.filter(|_| !header::is_gre(header)).map_or(0, |route| route.room(header));
        let (bytes, waiting) = (&mut self.bytes, &mut self.waiting);
        let mut may_join = false;
        offload::finish(frame, offload, &mut self.segment, |segment| {
            let start = bytes.len();
            header::wrap(bytes, encapsulation, header, segment);
            let packet_len = bytes.len() - start;
            match waiting.last_mut().filter(|last| may_join && last.takes(packet_len)) {
                // Linux cuts only datagrams that have a checksum.
                Some(last) => (last.bytes.end, last.choice.has_checksum) = (bytes.len(), true),
                None => {
                    waiting.push(Message {
                        path,
                        choice,
                        tos,
                        bytes: start..bytes.len(),
                        packet_len,
                    });
                    may_join = segment.len() <= room;
                }
            }
        })
    }

    fn add_path(&mut self, endpoint: IfaceId, header: &TunnelHeader) -> Result<(), DropReason> {
        let encapsulation = match self.topology.load().ifaces.get(&endpoint).map(|it| &it.kind) {
            Some(PortType::TunnelEndpoint(endpoint)) => endpoint.encapsulation,
            _ => return Err(DropReason::OutputDown),
        };
        let address = SocketAddr::new(header.remote, header.udp_port).into();
        let route = self.underlay.route(header);
        self.paths.push(Path { endpoint, header: *header, encapsulation, address, route });
        Ok(())
    }

    #[inline]
    pub fn flush(&mut self) {
        if !self.waiting.is_empty() {
            let mut waiting = std::mem::take(&mut self.waiting);
            waiting.chunk_by(|one, next| one.choice == next.choice).for_each(|run| self.send(run));
            waiting.clear();
            self.waiting = waiting;
        }
        self.paths.clear();
        self.bytes.clear();
    }

    /// The messages all have one choice of socket.
    fn send(&mut self, mut messages: &[Message]) {
        while let Some(first) = messages.first() {
            let mut outcome = self.send_some(messages);
            if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
                self.sockets.renew(first.choice);
                outcome = self.send_some(messages);
            }
            let done = outcome.unwrap_or_else(|error| {
                self.fail(first, &error);
                1
            });
            messages = &messages[done..];
        }
    }

    fn send_some(&mut self, messages: &[Message]) -> io::Result<usize> {
        let messages = &messages[..messages.len().min(sys::MAX_SENT)];
        let mut ends = [0; sys::MAX_SENT + 1];
        self.controls.clear();
        for (message, end) in messages.iter().zip(&mut ends[1..]) {
            write_control(&mut self.controls, &self.paths[message.path].header, message);
            *end = self.controls.len();
        }
        let parts = messages.iter().zip(ends.windows(2)).map(|(message, ends)| {
            let control = &self.controls[ends[0]..ends[1]];
            (&self.paths[message.path].address, control, &self.bytes[message.bytes.clone()])
        });
        sys::send(self.sockets.get(messages[0].choice)?, parts)
    }

    #[cold]
    fn fail(&mut self, message: &Message, error: &io::Error) {
        // Linux does not cut datagrams for every route, such as one through IPsec.
        if message.has_several() {
            let singly = message.packets().map(|bytes| Message { bytes, ..message.clone() });
            return self.send(&Vec::from_iter(singly));
        }
        let Path { endpoint, header, .. } = &self.paths[message.path];
        let frame = &self.bytes[message.bytes.clone()][header::len(header)..];
        self.lose(*endpoint, reason_for(error), frame);
    }

    #[cold]
    fn lose(&self, endpoint: IfaceId, reason: DropReason, frame: &[u8]) {
        let (traffic, key) = (Traffic::one(frame.len()), key_of(frame));
        self.topology.load().drops_of(endpoint).record(reason, traffic, Some(&key), Time::now());
    }
}

fn key_of(frame: &[u8]) -> FlowKey {
    extract_again(frame, &FlowKey::default())
}

fn write_control(out: &mut Vec<u8>, header: &TunnelHeader, message: &Message) {
    let (level, ttl, tos) = match header.remote {
        IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_TTL, libc::IP_TOS),
        IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_HOPLIMIT, libc::IPV6_TCLASS),
    };
    for (kind, value) in [(ttl, header.ttl), (tos, message.tos)] {
        sys::put_control(out, level, kind, &[&libc::c_int::from(value).to_ne_bytes()]);
    }
    if message.has_several() {
        let len = (message.packet_len as u16).to_ne_bytes();
        sys::put_control(out, libc::SOL_UDP, libc::UDP_SEGMENT, &[&len]);
    }
    // The zeros stand for any device, and for a field that only reception fills.
    match header.local {
        Some(IpAddr::V4(local)) => {
            sys::put_control(out, level, libc::IP_PKTINFO, &[&[0; 4], &local.octets(), &[0; 4]])
        }
        Some(IpAddr::V6(local)) => {
            sys::put_control(out, level, libc::IPV6_PKTINFO, &[&local.octets(), &[0; 4]])
        }
        None => {}
    }
}

fn reason_for(error: &io::Error) -> DropReason {
    match error.raw_os_error() {
        Some(libc::EMSGSIZE) => DropReason::TooBig,
        // The last two mean a blackhole route, or a source address that the host lacks.
        Some(
            libc::ENETUNREACH
            | libc::EHOSTUNREACH
            | libc::ENETDOWN
            | libc::EINVAL
            | libc::EADDRNOTAVAIL,
        ) => DropReason::TunnelNoRoute,
        Some(libc::ENOBUFS | libc::EAGAIN | libc::ENOMEM) => DropReason::OutputFull,
        _ => DropReason::DatapathRefused,
    }
}

//! Wraps frames and sends them, many to a system call.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::Arc;

use socket2::SockAddr;
use troupe_config::{Encapsulation, PortType};
use troupe_messages::counter::Traffic;
use troupe_messages::drops::DropReason;
use troupe_messages::flow::{FlowKey, TunnelHeader};
use troupe_messages::ids::IfaceId;
use troupe_messages::time::Time;
use troupe_messages::view::{Topology, View};
use troupe_packet::{extract_again, flow_hash};

use crate::underlay::{Underlay, socket_number};
use crate::{header, sys};

/// Bounds what a flood to many tunnels can pile up.
const MAX_WAITING_BYTES: usize = 128 << 10;

/// What the consecutive packets of one tunnel have in common.
struct Path {
    endpoint: IfaceId,
    asked: TunnelHeader,
    /// With a source address, if a checksum needs one.
    header: TunnelHeader,
    encapsulation: Encapsulation,
    address: SockAddr,
    control: Range<usize>,
}

struct Waiting {
    path: usize,
    packet: Range<usize>,
}

/// Records what it cannot send as drops of the endpoint.
pub struct Sender {
    underlay: Arc<Underlay>,
    topology: View<Topology>,
    paths: Vec<Path>,
    waiting: Vec<Waiting>,
    /// Holds the paths' control messages and the packets.
    bytes: Vec<u8>,
}

impl Sender {
    pub fn new(underlay: Arc<Underlay>, topology: View<Topology>) -> Self {
        Self { underlay, topology, paths: Vec::new(), waiting: Vec::new(), bytes: Vec::new() }
    }

    /// `frame` has no offloads left to do. It may wait until `flush`.
    pub fn push(&mut self, endpoint: IfaceId, header: &TunnelHeader, frame: &[u8]) {
        if self.bytes.len() >= MAX_WAITING_BYTES {
            self.flush();
        }
        if self.paths.last().is_none_or(|last| (last.endpoint, &last.asked) != (endpoint, header))
            && let Err(reason) = self.add_path(endpoint, header)
        {
            return self.lose(endpoint, reason, frame);
        }
        let (path, start) = (self.paths.len() - 1, self.bytes.len());
        let Path { encapsulation, header, .. } = &self.paths[path];
        let entropy = flow_hash(&key_of(frame), 0) as u16;
        header::wrap(&mut self.bytes, *encapsulation, header, frame, entropy);
        self.waiting.push(Waiting { path, packet: start..self.bytes.len() });
    }

    fn add_path(&mut self, endpoint: IfaceId, asked: &TunnelHeader) -> Result<(), DropReason> {
        let encapsulation = match self.topology.load().ifaces.get(&endpoint).map(|it| &it.kind) {
            Some(PortType::TunnelEndpoint(endpoint)) => endpoint.encapsulation,
            _ => return Err(DropReason::OutputDown),
        };
        let mut header = *asked;
        if header.local.is_none() && header::has_udp_checksum(asked) {
            header.local =
                Some(self.underlay.route(asked).ok_or(DropReason::TunnelNoRoute)?.source);
        }
        let start = self.bytes.len();
        write_control(&mut self.bytes, &header);
        let (address, control) =
            (SocketAddr::new(header.remote, 0).into(), start..self.bytes.len());
        self.paths.push(Path { endpoint, asked: *asked, header, encapsulation, address, control });
        Ok(())
    }

    #[inline]
    pub fn flush(&mut self) {
        if !self.waiting.is_empty() {
            let socket_of = |it: &Waiting| socket_number(&self.paths[it.path].header);
            self.waiting
                .chunk_by(|one, next| socket_of(one) == socket_of(next))
                .for_each(|run| self.send(run));
            self.paths.clear();
            self.waiting.clear();
            self.bytes.clear();
        }
    }

    /// The packets all leave by one socket.
    fn send(&self, mut packets: &[Waiting]) {
        while let Some(first) = packets.first() {
            let Path { endpoint, header, .. } = &self.paths[first.path];
            let messages = packets.iter().map(|Waiting { path, packet }| {
                let Path { address, control, .. } = &self.paths[*path];
                (address, &self.bytes[control.clone()], &self.bytes[packet.clone()])
            });
            let outcome =
                self.underlay.socket(header).and_then(|socket| sys::send(socket, messages));
            let done = outcome.unwrap_or_else(|error| {
                let frame = &self.bytes[first.packet.clone()][header::len(header)..];
                self.lose(*endpoint, reason_for(&error), frame);
                1
            });
            packets = &packets[done..];
        }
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

fn write_control(out: &mut Vec<u8>, header: &TunnelHeader) {
    let (level, ttl, tos) = match header.remote {
        IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_TTL, libc::IP_TOS),
        IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_HOPLIMIT, libc::IPV6_TCLASS),
    };
    for (kind, value) in [(ttl, header.ttl), (tos, header.tos)] {
        sys::put_control(out, level, kind, &[&libc::c_int::from(value).to_ne_bytes()]);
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

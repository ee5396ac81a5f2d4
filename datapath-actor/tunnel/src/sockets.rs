//! The sockets by which one sender's packets leave.
//!
//! VXLAN and Geneve leave by real UDP sockets. A raw one could give each packet its own source port,
//! but the host would not see the ports: IPsec policies and routing rules for them would not apply.

use std::collections::hash_map::Entry;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use foldhash::HashMap;
use socket2::{Domain, SockFilter, Socket, Type};
use troupe_vocabulary::flow::TunnelHeader;

use crate::header::is_gre;
use crate::sys;

/// Connections are spread over this many source ports, and so over as many paths of the underlay.
const SOURCE_PORTS: u32 = 64;
/// Packets that wait for a neighbour's address count against their socket, some 200 KiB for each
/// remote that is down. The host bounds those queues, so the socket need not.
const SEND_BUFFER_BYTES: libc::c_int = 1 << 29;

/// Packets that have the same can go in one system call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    socket: SocketKey,
    dont_fragment: bool,
    pub has_checksum: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SocketKey {
    is_ipv6: bool,
    /// Which of the source ports; `None` for GRE.
    port: Option<u32>,
}

impl Choice {
    pub fn of(header: &TunnelHeader, hash: u32) -> Self {
        let (is_ipv6, port) =
            (header.remote.is_ipv6(), (!is_gre(header)).then_some(hash % SOURCE_PORTS));
        let has_checksum = header.checksum || is_ipv6;
        Self {
            socket: SocketKey { is_ipv6, port },
            dont_fragment: header.dont_fragment,
            has_checksum,
        }
    }
}

/// Each is opened when it is first used, and is kept with the choice that it is set for.
#[derive(Default)]
pub struct Sockets(HashMap<SocketKey, (Socket, Option<Choice>)>);

impl Sockets {
    pub fn get(&mut self, choice: Choice) -> io::Result<&Socket> {
        let (socket, set_for) = match self.0.entry(choice.socket) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert((open(choice.socket, 0)?, None)),
        };
        if *set_for != Some(choice) {
            configure(socket, choice)?;
            *set_for = Some(choice);
        }
        Ok(socket)
    }

    /// For a socket that is full. In a user namespace its buffer is small enough for a single remote
    /// that is down to fill it, and a new one starts empty.
    pub fn renew(&mut self, choice: Choice) {
        let old = self.0.remove(&choice.socket);
        let port =
            old.and_then(|(old, _)| old.local_addr().ok()?.as_socket()).map_or(0, |it| it.port());
        self.0.extend(open(choice.socket, port).map(|socket| (choice.socket, (socket, None))));
    }
}

fn open(key: SocketKey, port: u16) -> io::Result<Socket> {
    let any = if key.is_ipv6 {
        IpAddr::from(Ipv6Addr::UNSPECIFIED)
    } else {
        Ipv4Addr::UNSPECIFIED.into()
    };
    let address = SocketAddr::new(any, port);
    let domain = Domain::for_address(address);
    let socket = match key.port {
        Some(_) => Socket::new(domain, Type::DGRAM.nonblocking(), None),
        None => Socket::new(domain, Type::RAW.nonblocking(), Some(libc::IPPROTO_GRE.into())),
    }?;
    // Nobody reads it.
    socket.attach_filter(&[SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0)])?;
    sys::enlarge(&socket, [libc::SO_SNDBUFFORCE, libc::SO_SNDBUF], SEND_BUFFER_BYTES)?;
    if key.port.is_some() {
        socket.bind(&address.into())?;
    }
    Ok(socket)
}

fn configure(socket: &Socket, choice: Choice) -> io::Result<()> {
    let (level, option) = match choice.socket.is_ipv6 {
        false => (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER),
        true => (libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER),
    };
    // IPv6 has the same values.
    let discovery =
        if choice.dont_fragment { libc::IP_PMTUDISC_DO } else { libc::IP_PMTUDISC_DONT };
    sys::set(socket, level, option, discovery)?;
    sys::set(socket, libc::SOL_SOCKET, libc::SO_NO_CHECK, (!choice.has_checksum).into())
}

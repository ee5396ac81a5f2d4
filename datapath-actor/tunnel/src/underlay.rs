//! What all senders of one datapath share: the raw sockets, and what the host says of its routes.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use socket2::{Domain, SockFilter, Socket, Type};
use troupe_messages::flow::TunnelHeader;

use crate::header::{is_gre, overhead};
use crate::sys;

/// How long a change of route or address may go unnoticed.
const ROUTE_LIFETIME: Duration = Duration::from_secs(1);
/// Rules can name any number of remotes. Beyond this many, the host is asked again sooner.
const MAX_ROUTES: usize = 16_384;

/// Opens nothing until it is used.
#[derive(Default)]
pub struct Underlay {
    sockets: [OnceLock<Socket>; 8],
    routes: Mutex<Routes>,
}

type Routes = HashMap<(IpAddr, Option<IpAddr>), (Option<Route>, Instant)>;

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub source: IpAddr,
    mtu: usize,
}

/// Packets with the same number leave by the same socket.
pub(crate) fn socket_number(header: &TunnelHeader) -> usize {
    let traits = [header.remote.is_ipv6(), is_gre(header), header.dont_fragment];
    traits.into_iter().fold(0, |number, has| number << 1 | usize::from(has))
}

impl Underlay {
    /// The longest frame that crosses in one piece. `None` without a route.
    pub fn room(&self, header: &TunnelHeader) -> Option<usize> {
        Some(self.route(header)?.mtu.saturating_sub(overhead(header)))
    }

    pub(crate) fn route(&self, header: &TunnelHeader) -> Option<Route> {
        let (ends, now) = ((header.remote, header.local), Instant::now());
        if let Some(&(route, _)) = self.routes().get(&ends).filter(|(_, expiry)| now < *expiry) {
            return route;
        }
        let route = look_up(header.remote, header.local).ok();
        let mut routes = self.routes();
        if routes.len() >= MAX_ROUTES {
            routes.clear();
        }
        routes.insert(ends, (route, now + ROUTE_LIFETIME));
        route
    }

    fn routes(&self) -> MutexGuard<'_, Routes> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn socket(&self, header: &TunnelHeader) -> io::Result<&Socket> {
        let place = &self.sockets[socket_number(header)];
        match place.get() {
            Some(socket) => Ok(socket),
            None => open(header).map(|socket| place.get_or_init(|| socket)),
        }
    }
}

fn domain_of(address: IpAddr) -> Domain {
    Domain::for_address(SocketAddr::new(address, 0))
}

/// Connecting a UDP socket sends nothing, and makes the host choose a route.
fn look_up(remote: IpAddr, local: Option<IpAddr>) -> io::Result<Route> {
    let socket = Socket::new(domain_of(remote), Type::DGRAM, None)?;
    if let Some(local) = local {
        socket.bind(&SocketAddr::new(local, 0).into())?;
    }
    socket.connect(&SocketAddr::new(remote, 0).into())?;
    let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?.ip();
    let [mtu] = match remote {
        IpAddr::V4(_) => sys::get(&socket, libc::IPPROTO_IP, libc::IP_MTU),
        IpAddr::V6(_) => sys::get(&socket, libc::IPPROTO_IPV6, libc::IPV6_MTU),
    }?;
    Ok(Route { source, mtu: mtu as usize })
}

/// A raw socket lets each packet have its own UDP source port, and the host still writes the IP
/// header and fragments.
fn open(header: &TunnelHeader) -> io::Result<Socket> {
    let protocol = if is_gre(header) { libc::IPPROTO_GRE } else { libc::IPPROTO_UDP };
    let socket =
        Socket::new(domain_of(header.remote), Type::RAW.nonblocking(), Some(protocol.into()))?;
    // It would otherwise queue a copy of all that the host receives of this protocol.
    socket.attach_filter(&[SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0)])?;
    sys::enlarge(&socket, libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)?;
    let (level, option) = match header.remote {
        IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER),
        IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER),
    };
    // IPv6 has the same values.
    let discovery =
        if header.dont_fragment { libc::IP_PMTUDISC_DO } else { libc::IP_PMTUDISC_DONT };
    sys::set(&socket, level, option, discovery)?;
    Ok(socket)
}

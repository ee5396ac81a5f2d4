//! What the host says of its routes, which all senders of one datapath share.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use dashmap::{DashMap, DashSet};
use socket2::{Domain, Socket, Type};
use troupe_vocabulary::flow::TunnelHeader;

use crate::header::overhead;
use crate::sys;

/// How long a change of route or address may go unnoticed.
const ROUTE_LIFETIME: Duration = Duration::from_secs(1);
/// Rules can name any number of remotes. Beyond this many, the host is asked again sooner.
const MAX_ROUTES: usize = 16_384;

/// The remote address, the local one and the UDP port, on which policies may turn.
type Destination = (IpAddr, Option<IpAddr>, u16);

#[derive(Default)]
pub struct Underlay {
    known: DashMap<Destination, (Option<Route>, Instant)>,
    /// The source and destination of each.
    ends: DashSet<(IpAddr, IpAddr)>,
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub source: IpAddr,
    mtu: usize,
}

impl Route {
    pub fn room(self, header: &TunnelHeader) -> usize {
        self.mtu.saturating_sub(overhead(header))
    }
}

impl Underlay {
    /// The longest frame that crosses in one piece. `None` without a route.
    pub fn room(&self, header: &TunnelHeader) -> Option<usize> {
        Some(self.route(header)?.room(header))
    }

    pub(crate) fn route(&self, header: &TunnelHeader) -> Option<Route> {
        let (destination, now) = ((header.remote, header.local, header.udp_port), Instant::now());
        if let Some((route, _)) = self.known.get(&destination).map(|it| *it).filter(|it| now < it.1)
        {
            return route;
        }
        let route = look_up(destination).ok();
        if self.known.len().max(self.ends.len()) >= MAX_ROUTES {
            self.known.clear();
            self.ends.clear();
        }
        self.known.insert(destination, (route, now + ROUTE_LIFETIME));
        route.inspect(|route| _ = self.ends.insert((route.source, header.remote)))
    }

    /// Whether some tunnel's packets have had these addresses.
    pub(crate) fn has_sent(&self, source: IpAddr, destination: IpAddr) -> bool {
        self.ends.contains(&(source, destination))
    }
}

/// Connecting a UDP socket sends nothing, and makes the host choose a route.
fn look_up((remote, local, port): Destination) -> io::Result<Route> {
    let address = SocketAddr::new(remote, port);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if let Some(local) = local {
        socket.bind(&SocketAddr::new(local, 0).into())?;
    }
    socket.connect(&address.into())?;
    let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?.ip();
    let [mtu] = match remote {
        IpAddr::V4(_) => sys::get(&socket, libc::IPPROTO_IP, libc::IP_MTU),
        IpAddr::V6(_) => sys::get(&socket, libc::IPPROTO_IPV6, libc::IPV6_MTU),
    }?;
    Ok(Route { source, mtu: mtu as usize })
}

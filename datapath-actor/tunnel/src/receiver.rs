//! The socket on which one endpoint's packets arrive.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use socket2::{Domain, Socket, Type};
use troupe_config::{Encapsulation, TunnelEndpoint};

use crate::sys;

/// `UDP_NO_CHECK6_RX`: accepts UDP over IPv6 without a checksum, as RFC 6935 lets tunnels do.
const ACCEPT_NO_CHECKSUM: libc::c_int = 102;

#[derive(Debug)]
pub struct Receiver {
    pub endpoint: TunnelEndpoint,
    socket: Socket,
    is_ipv6: bool,
    /// The socket's count of drops, as far as it has been reported.
    overflows: AtomicU32,
}

#[derive(Clone, Copy, Debug)]
pub struct Datagram {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// Even if the buffer was too small.
    pub len: usize,
}

impl Receiver {
    pub fn open(endpoint: TunnelEndpoint) -> io::Result<Self> {
        let gre = |domain| Socket::new(domain, Type::RAW, Some(libc::IPPROTO_GRE.into()));
        let socket = match endpoint.encapsulation {
            Encapsulation::Gre => gre(Domain::IPV4),
            Encapsulation::Ip6Gre => gre(Domain::IPV6),
            Encapsulation::Vxlan | Encapsulation::Geneve => bind_udp(endpoint.udp_port),
        }?;
        let is_ipv6 = socket.domain()? == Domain::IPV6;
        if is_ipv6 {
            sys::set(&socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1)?;
        } else {
            sys::set(&socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1)?;
        }
        sys::enlarge(&socket, libc::SO_RCVBUFFORCE, libc::SO_RCVBUF)?;
        socket.set_nonblocking(true)?;
        Ok(Self { endpoint, socket, is_ipv6, overflows: AtomicU32::new(0) })
    }

    /// Reads a packet into each buffer, as far as there are packets.
    pub fn receive<'a>(
        &self,
        buffers: impl Iterator<Item = &'a mut [u8]>,
        arrived: &mut Vec<Datagram>,
    ) {
        // Nothing is waiting, or an error was, which reading has cleared.
        _ = sys::receive(&self.socket, buffers, |len, source, information| {
            let [source, destination] = if self.is_ipv6 {
                [address::<16>(source, 8), address::<16>(information, 0)]
            } else {
                [address::<4>(source, 4), address::<4>(information, 8)]
            };
            arrived.push(Datagram { source, destination, len });
        });
    }

    /// The part of a received packet that starts with its tunnel header.
    pub fn payload<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
        match (self.endpoint.encapsulation, packet.first()) {
            // Only a raw IPv4 socket delivers the IP header.
            (Encapsulation::Gre, Some(first)) => {
                packet.get(usize::from(first & 0x0f) * 4..).unwrap_or_default()
            }
            _ => packet,
        }
    }

    /// How many packets the socket has dropped since the last call.
    pub fn take_overflows(&self) -> u64 {
        let Ok([.., total]) = sys::get::<9>(&self.socket, libc::SOL_SOCKET, libc::SO_MEMINFO)
        else {
            return 0;
        };
        total.wrapping_sub(self.overflows.swap(total, Relaxed)).into()
    }
}

/// For both versions of IP, if the host has both.
fn bind_udp(port: u16) -> io::Result<Socket> {
    let (socket, any) = match Socket::new(Domain::IPV6, Type::DGRAM, None) {
        Ok(socket) => {
            socket.set_only_v6(false)?;
            sys::set(&socket, libc::IPPROTO_UDP, ACCEPT_NO_CHECKSUM, 1)?;
            (socket, IpAddr::from(Ipv6Addr::UNSPECIFIED))
        }
        Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
            (Socket::new(Domain::IPV4, Type::DGRAM, None)?, Ipv4Addr::UNSPECIFIED.into())
        }
        Err(error) => return Err(error),
    };
    socket.bind(&SocketAddr::new(any, port).into())?;
    Ok(socket)
}

fn address<const N: usize>(bytes: &[u8], at: usize) -> IpAddr
where
    IpAddr: From<[u8; N]>,
{
    IpAddr::from(std::array::from_fn::<u8, N, _>(|index| bytes[at + index])).to_canonical()
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

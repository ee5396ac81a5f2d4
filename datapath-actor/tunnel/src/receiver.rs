//! The socket on which one endpoint's packets arrive.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use socket2::{Domain, SockFilter, Socket, Type};
use troupe_config::{Encapsulation, TunnelEndpoint};
use troupe_packet::ecn;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, Offload};

use crate::header::{GRE_HAS_CHECKSUM, Inner, unwrap};
use crate::sys;

/// `UDP_NO_CHECK6_RX`: accepts UDP over IPv6 without a checksum, as RFC 6935 lets tunnels do.
const ACCEPT_NO_CHECKSUM: libc::c_int = 102;
/// Holds one TCP window at Linux's default maximum. Memory is used only while packets wait.
const BUFFER_BYTES: libc::c_int = 4 << 20;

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
    source: IpAddr,
    destination: IpAddr,
    tos: u8,
    /// The whole length, even if the buffer was too small.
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
            sys::set(&socket, libc::IPPROTO_IPV6, libc::IPV6_RECVTCLASS, 1)?;
        } else {
            sys::set(&socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1)?;
        }
        // The UDP socket has both versions.
        if endpoint.encapsulation != Encapsulation::Ip6Gre {
            sys::set(&socket, libc::IPPROTO_IP, libc::IP_RECVTOS, 1)?;
        }
        sys::enlarge(&socket, [libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], BUFFER_BYTES)?;
        socket.set_nonblocking(true)?;
        Ok(Self { endpoint, socket, is_ipv6, overflows: AtomicU32::new(0) })
    }

    /// Gets only the GRE packets that have a checksum. It takes nothing from a device for the rest.
    pub fn of_gre_with_checksums(endpoint: TunnelEndpoint) -> io::Result<Self> {
        use libc::{BPF_B, BPF_IMM, BPF_IND, BPF_JMP, BPF_JSET, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET};
        let this = Self::open(endpoint)?;
        let step = |code: u32, skip, value| SockFilter::new(code as u16, 0, skip, value);
        // Only a raw IPv4 socket sees the IP header, whose length is then the offset.
        let offset = if this.is_ipv6 { BPF_IMM } else { BPF_B | BPF_MSH };
        this.socket.attach_filter(&[
            step(BPF_LDX | offset, 0, 0),
            step(BPF_LD | BPF_B | BPF_IND, 0, 0),
            step(BPF_JMP | BPF_JSET, 1, GRE_HAS_CHECKSUM.into()),
            step(BPF_RET, 0, u32::MAX),
            step(BPF_RET, 0, 0),
        ])?;
        // What came before the filter, the device has had too.
        while this.socket.recv(&mut []).is_ok() {}
        Ok(this)
    }

    /// Reads a packet into each buffer, as far as there are packets.
    pub fn receive<'a>(
        &self,
        buffers: impl Iterator<Item = &'a mut [u8]>,
        arrived: &mut Vec<Datagram>,
    ) {
        // Nothing is waiting, or an error was, which reading has cleared.
        _ = sys::receive(&self.socket, buffers, |len, source, controls| {
            let source =
                if self.is_ipv6 { address::<16>(source, 8) } else { address::<4>(source, 4) };
            let mut datagram = Datagram { source, destination: source, tos: 0, len };
            for (level, kind, data) in sys::controls(controls) {
                match (level, kind, data) {
                    (libc::IPPROTO_IP, libc::IP_PKTINFO, _) => {
                        datagram.destination = address::<4>(data, 8)
                    }
                    (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, _) => {
                        datagram.destination = address::<16>(data, 0)
                    }
                    (libc::IPPROTO_IP, libc::IP_TOS, &[tos]) => datagram.tos = tos,
                    (libc::IPPROTO_IPV6, libc::IPV6_TCLASS, &[a, b, c, d]) => {
                        datagram.tos = u32::from_ne_bytes([a, b, c, d]) as u8;
                    }
                    _ => {}
                }
            }
            arrived.push(datagram);
        });
    }

    /// Returns where the frame is in the buffer that the packet was read into, and what remains to
    /// be done to it. Fills the key's tunnel fields.
    pub fn decapsulate(
        &self,
        Datagram { source, destination, tos, len }: Datagram,
        buffer: &mut [u8],
        key: &mut FlowKey,
    ) -> Result<(Range<usize>, Offload), DropReason> {
        for (address, ipv4, ipv6) in [
            (source, &mut key.tun_src, &mut key.tun_ipv6_src),
            (destination, &mut key.tun_dst, &mut key.tun_ipv6_dst),
        ] {
            match address {
                IpAddr::V4(address) => *ipv4 = address.into(),
                IpAddr::V6(address) => *ipv6 = address.octets(),
            }
        }
        let packet = buffer.get(..len).ok_or(DropReason::TooBig)?;
        let Inner { key: id, frame, offload } =
            unwrap(self.endpoint.encapsulation, self.payload(packet))?;
        key.tun_id = id.into();
        let place = len - frame.len()..len;
        ecn::decapsulate(tos, &mut buffer[place.clone()])?;
        Ok((place, offload))
    }

    /// The part of a received packet that starts with its tunnel header.
    fn payload<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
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

/// The socket serves both versions of IP, if the host has both.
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
    IpAddr::from(std::array::from_fn::<u8, N, _>(|index| {
        bytes.get(at + index).copied().unwrap_or(0)
    }))
    .to_canonical()
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

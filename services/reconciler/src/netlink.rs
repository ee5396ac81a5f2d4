//! What the kernel reports of devices and addresses.

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use nix::sys::socket::{setsockopt, sockopt};
use rtnetlink::packet_core::{
    Emitable, ErrorBuffer, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
    NetlinkBuffer, NetlinkHeader,
};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{Socket, SocketAddr};
use tokio::io::unix::AsyncFd;
use troupe_links::LinkInfo;
use troupe_links::netlink::{attribute, messages, number};
use troupe_views::Link;

use crate::links::HostDevice;
use crate::sys;

/// Room for an event from each of a thousand devices at once.
const RECEIVE_BUFFER: usize = 4 << 20;
/// The sizes of `struct ifinfomsg` and `struct ifaddrmsg`.
const LINK_HEADER_LEN: usize = 16;
const ADDRESS_HEADER_LEN: usize = 8;

#[derive(Debug, PartialEq)]
pub enum Report {
    Device(HostDevice),
    DeviceGone(u32),
    Address(u32, IpAddr),
    AddressGone(u32, IpAddr),
}

/// The changes, as they happen.
pub struct Events(AsyncFd<Socket>);

impl Events {
    pub fn subscribe() -> io::Result<Self> {
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        let mut socket = open()?;
        socket.bind(&SocketAddr::new(0, groups.cast_unsigned()))?;
        // Forcing needs a privilege that a user namespace lacks; a small buffer only means resyncs.
        _ = setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER));
        sys::register(socket).map(Self)
    }

    /// Ends when more has come. The caller then reads until nothing is left.
    pub async fn arrival(&self) -> io::Result<()> {
        self.0.readable().await.map(|mut ready| ready.clear_ready())
    }

    /// The next datagram's reports, or `None` if none waits. `ENOBUFS` means that events were lost,
    /// and that those still waiting are older than the lost ones.
    pub fn read(&self) -> io::Result<Option<Vec<Report>>> {
        match self.0.get_ref().recv_from_full() {
            Ok((datagram, _)) => Ok(Some(messages(&datagram).filter_map(parse).collect())),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }
}

#[derive(Default)]
pub struct Dump {
    pub reports: Vec<Report>,
    /// Something came or went meanwhile, so others may have been skipped.
    pub is_interrupted: bool,
}

/// Every device, and then every address.
pub async fn dump() -> io::Result<Dump> {
    let (socket, mut dump) = (open()?, Dump::default());
    for (kind, len) in
        [(libc::RTM_GETLINK, LINK_HEADER_LEN), (libc::RTM_GETADDR, ADDRESS_HEADER_LEN)]
    {
        let mut header = NetlinkHeader::default();
        let mut request = vec![0; header.buffer_len() + len];
        header.length = request.len() as u32;
        (header.message_type, header.flags) = (kind, NLM_F_REQUEST | NLM_F_DUMP);
        header.emit(&mut request);
        socket.send(&request, 0)?;
        // The kernel makes each part as the last is read, so there is never anything to wait for.
        while !dump.take(&socket.recv_from_full()?.0)? {
            tokio::task::yield_now().await;
        }
    }
    Ok(dump)
}

impl Dump {
    /// Returns whether that was the last part.
    fn take(&mut self, datagram: &[u8]) -> io::Result<bool> {
        for message in messages(datagram) {
            self.is_interrupted |= message.flags() & NLM_F_DUMP_INTR != 0;
            if matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                let code =
                    ErrorBuffer::new_checked(message.payload()).ok().and_then(|it| it.code());
                return code
                    .map_or(Ok(true), |code| Err(io::Error::from_raw_os_error(-code.get())));
            }
            self.reports.extend(parse(message));
        }
        Ok(false)
    }
}

fn open() -> io::Result<Socket> {
    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.set_non_blocking(true).map(|()| socket)
}

fn parse(message: NetlinkBuffer<&[u8]>) -> Option<Report> {
    let payload = message.payload();
    let ifindex = number(payload.get(4..)?)?;
    match message.message_type() {
        libc::RTM_NEWADDR => Some(Report::Address(ifindex, address(payload)?)),
        libc::RTM_DELADDR => Some(Report::AddressGone(ifindex, address(payload)?)),
        // The Linux bridge reports its ports with the same messages, in a family of its own.
        _ if i32::from(payload[0]) != libc::AF_UNSPEC => None,
        libc::RTM_NEWLINK => LinkInfo::parse(payload).map(device).map(Report::Device),
        libc::RTM_DELLINK => Some(Report::DeviceGone(ifindex)),
        _ => None,
    }
}

fn device(info: LinkInfo) -> HostDevice {
    let link = Link {
        ifindex: info.ifindex,
        admin_up: info.has_flag(libc::IFF_UP),
        carrier: info.has_flag(libc::IFF_LOWER_UP),
        mtu: info.mtu,
        mac: info.mac.unwrap_or_default(),
        receives_any_size: info.kind == "tun",
        ..Link::default()
    };
    let is_promiscuous = info.has_flag(libc::IFF_PROMISC);
    HostDevice {
        name: info.name,
        link,
        master: info.master,
        is_promiscuous,
        ..HostDevice::default()
    }
}

/// `None` for a link-local address of IPv6, which every device has.
fn address(payload: &[u8]) -> Option<IpAddr> {
    let get = |kind| attribute(payload.get(ADDRESS_HEADER_LEN..)?, kind);
    let bytes = get(libc::IFA_LOCAL).or_else(|| get(libc::IFA_ADDRESS))?;
    let address = (<[u8; 4]>::try_from(bytes).map(IpAddr::from))
        .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
    address.ok().filter(|it| !matches!(it, IpAddr::V6(it) if it.is_unicast_link_local()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn message(kind: u16, flags: u16, payload: &[u8]) -> Vec<u8> {
        let len = (16 + payload.len() as u32).to_ne_bytes();
        [&len[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], payload].concat()
    }

    #[test]
    fn a_dump_says_if_any_part_was_interrupted() {
        for flags in [0, NLM_F_DUMP_INTR] {
            let mut dump = Dump::default();
            assert!(!dump.take(&message(libc::RTM_NEWLINK, flags, &[0; 16])).unwrap());
            assert!(dump.take(&message(NLMSG_DONE, 0, &[0; 4])).unwrap());
            assert_eq!(dump.is_interrupted, flags != 0);
        }
    }

    proptest! {
        #[test]
        fn any_payload_gives_at_most_one_report(
            kind in 16..24_u16,
            payload in prop::collection::vec(prop_oneof![0..9_u8, any::<u8>()], 0..80),
        ) {
            prop_assert!(messages(&message(kind, 0, &payload)).filter_map(parse).count() <= 1);
        }
    }
}

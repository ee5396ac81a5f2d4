//! A packet socket that sees all that one device receives and sends.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Result, anyhow};
use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, bind,
    recvmsg, setsockopt, socket, sockopt,
};
use nix::sys::time::TimeSpec;
use troupe_packet::{ADDRESSES_LEN, VLAN_TAG_LEN};

use crate::sys;

/// A few milliseconds of a 10 Gbit/s link.
const QUEUE_BYTES: usize = 8 << 20;

pub struct Tap {
    pub socket: OwnedFd,
    pub ifindex: usize,
}

pub struct Frame<'a> {
    pub bytes: &'a [u8],
    /// The frame's length before it was cut to fit the buffer.
    pub length: usize,
    pub time: Duration,
    pub is_from_host: bool,
}

impl Tap {
    pub fn open(device: &LinkAddr) -> Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)
            .map_err(|errno| {
                anyhow!("cannot capture: {errno}; it needs CAP_NET_RAW, so try sudo")
            })?;
        sys::want_packet_details(&socket)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RcvBufForce, &QUEUE_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &QUEUE_BYTES))?;
        bind(socket.as_raw_fd(), device)?;
        Ok(Self { socket, ifindex: device.ifindex() })
    }

    /// The next frame as it was on the wire, or `None` if there is none now.
    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> Result<Option<Frame<'a>>> {
        let mut details = nix::cmsg_space!(libc::tpacket_auxdata, TimeSpec);
        let mut parts = [IoSliceMut::new(&mut buffer[VLAN_TAG_LEN..])];
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_TRUNC);
        let message = match recvmsg::<LinkAddr>(socket, &mut parts, Some(&mut details), flags) {
            Err(Errno::EAGAIN | Errno::EINTR | Errno::ENETDOWN) => return Ok(None),
            received => received?,
        };
        // Until it was bound, the socket heard every device.
        let Some(address) = message.address.filter(|from| from.ifindex() == self.ifindex) else {
            return Ok(None);
        };
        let (mut time, mut tag) = (Duration::ZERO, None);
        for detail in message.cmsgs()? {
            match detail {
                ControlMessageOwned::ScmTimestampns(stamp) => time = stamp.into(),
                ControlMessageOwned::Unknown(other) => tag = stripped_tag(&other.data_bytes),
                _ => {}
            }
        }
        let end = VLAN_TAG_LEN + message.bytes;
        let start = tag.map_or(VLAN_TAG_LEN, |tag| {
            buffer.copy_within(VLAN_TAG_LEN..VLAN_TAG_LEN + ADDRESSES_LEN, 0);
            buffer[ADDRESSES_LEN..][..VLAN_TAG_LEN].copy_from_slice(&tag);
            0
        });
        Ok(Some(Frame {
            bytes: &buffer[start..end.min(buffer.len())],
            length: end - start,
            time,
            is_from_host: address.pkttype() == libc::PACKET_OUTGOING,
        }))
    }
}

/// Reads a `tpacket_auxdata`.
fn stripped_tag(details: &[u8]) -> Option<[u8; VLAN_TAG_LEN]> {
    let status = u32::from_ne_bytes(*details.first_chunk()?);
    let field = |offset| Some(u16::from_ne_bytes(*details.get(offset..)?.first_chunk()?));
    let tci = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tci))?;
    let tpid = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tpid))?;
    let tag = u32::from(tpid) << 16 | u32::from(tci);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}

//! The little that a port table needs to know and set about a network device.

use std::io;

use neli::consts::socket::NlFamily;
use troupe_config::MacAddr;

use crate::if_there;
use crate::netlink::{ACK, Attributes, Channel, Message, Writer, bytes_at};

/// The size of `struct ifinfomsg`.
const LINK_HEADER_LEN: usize = 16;
const MAX_ALIAS_LEN: usize = 255;

#[derive(Debug)]
pub struct Link {
    pub name: String,
    pub is_ethernet: bool,
    pub mac: Option<MacAddr>,
    /// The bridge, bond or datapath that has its frames.
    pub master: Option<u32>,
    pub alias: Option<String>,
}

impl Link {
    fn read(message: Message<'_>) -> Option<Self> {
        let attributes = Attributes(message.payload.get(LINK_HEADER_LEN..)?);
        Some(Self {
            name: attributes.text(libc::IFLA_IFNAME)?,
            is_ethernet: u16::from_ne_bytes(bytes_at(message.payload, 2)?) == libc::ARPHRD_ETHER,
            mac: attributes.get(libc::IFLA_ADDRESS).and_then(|mac| bytes_at(mac, 0)).map(MacAddr),
            master: attributes.u32(libc::IFLA_MASTER),
            alias: attributes.text(libc::IFLA_IFALIAS),
        })
    }
}

pub struct Links(Channel);

impl Links {
    pub fn open() -> io::Result<Self> {
        Channel::open(NlFamily::Route, 2).map(Self)
    }

    /// `namespace` is our id for another namespace to look in.
    pub fn get(&mut self, ifindex: u32, namespace: Option<u32>) -> io::Result<Option<Link>> {
        let write = |out: &mut Writer| {
            let request = begin(out, libc::RTM_GETLINK, ifindex);
            if let Some(namespace) = namespace {
                out.put_u32(libc::IFLA_TARGET_NETNSID, namespace);
            }
            request
        };
        if_there(self.0.fetch(write, Link::read))
    }

    pub fn set_mac(&mut self, ifindex: u32, mac: MacAddr) -> io::Result<()> {
        self.set(ifindex, libc::IFLA_ADDRESS, &mac.0)
    }

    pub fn set_alias(&mut self, ifindex: u32, alias: &str) -> io::Result<()> {
        let alias = &alias[..alias.floor_char_boundary(MAX_ALIAS_LEN)];
        self.set(ifindex, libc::IFLA_IFALIAS, alias.as_bytes())
    }

    fn set(&mut self, ifindex: u32, attribute: u16, value: &[u8]) -> io::Result<()> {
        self.0.order(|out| {
            let request = begin(out, libc::RTM_SETLINK, ifindex);
            out.put(attribute, value);
            request
        })
    }
}

fn begin(out: &mut Writer, kind: u16, ifindex: u32) -> u32 {
    let mut header = [0; LINK_HEADER_LEN];
    header[4..8].copy_from_slice(&ifindex.to_ne_bytes());
    out.begin(kind, ACK, &header)
}

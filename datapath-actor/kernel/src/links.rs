//! The little that a port table needs to know and set about a network device.

use std::io;

use neli::consts::socket::NlFamily;
use troupe_vocabulary::MacAddr;

use crate::if_there;
use crate::netlink::{ACK, Attributes, CREATE, Channel, Message, Writer, bytes_at};

/// The size of `struct ifinfomsg`.
const LINK_HEADER_LEN: usize = 16;
const MAX_ALIAS_LEN: usize = 255;

#[derive(Debug)]
pub struct Link {
    pub ifindex: u32,
    pub name: String,
    pub is_ethernet: bool,
    pub mac: Option<MacAddr>,
    /// The bridge, bond or datapath that has its frames.
    pub master: Option<u32>,
    pub alias: Option<String>,
    pub group: u32,
    pub losses: Losses,
}

/// What a device has discarded since it was made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Losses {
    pub malformed: u64,
    pub unrouted: u64,
    pub unsent: u64,
    pub others: u64,
    pub carrier_changes: u32,
}

impl Losses {
    fn read(attributes: &Attributes<'_>) -> Self {
        // Their places in `struct rtnl_link_stats64`.
        let [rx_errors, tx_errors, rx_dropped, tx_dropped, rx_crc_errors, tx_carrier_errors] =
            [4, 5, 6, 7, 12, 17].map(|index| attributes.counter(libc::IFLA_STATS64, index));
        Self {
            // A GRE device counts every packet with a checksum so, and the daemon receives those.
            malformed: rx_errors.saturating_sub(rx_crc_errors),
            unrouted: tx_carrier_errors,
            unsent: tx_dropped,
            others: (tx_errors + rx_dropped).saturating_sub(tx_carrier_errors),
            carrier_changes: attributes.u32(libc::IFLA_CARRIER_CHANGES).unwrap_or(0),
        }
    }
}

impl Link {
    fn read(message: Message<'_>) -> Option<Self> {
        let attributes = Attributes(message.payload.get(LINK_HEADER_LEN..)?);
        Some(Self {
            ifindex: u32::from_ne_bytes(bytes_at(message.payload, 4)?),
            name: attributes.text(libc::IFLA_IFNAME)?,
            is_ethernet: u16::from_ne_bytes(bytes_at(message.payload, 2)?) == libc::ARPHRD_ETHER,
            mac: attributes.get(libc::IFLA_ADDRESS).and_then(|mac| bytes_at(mac, 0)).map(MacAddr),
            master: attributes.u32(libc::IFLA_MASTER),
            alias: attributes.text(libc::IFLA_IFALIAS),
            group: attributes.u32(libc::IFLA_GROUP).unwrap_or(0),
            losses: Losses::read(&attributes),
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

    pub fn named(&mut self, name: &str) -> io::Result<Option<Link>> {
        let write = |out: &mut Writer| {
            let request = begin(out, libc::RTM_GETLINK, 0);
            out.put_text(libc::IFLA_IFNAME, name);
            request
        };
        if_there(self.0.fetch(write, Link::read))
    }

    pub fn create(
        &mut self,
        name: &str,
        kind: &str,
        group: u32,
        settings: impl FnOnce(&mut Writer),
    ) -> io::Result<()> {
        self.0.order(|out| {
            let flags = ACK | CREATE | libc::NLM_F_EXCL as u16;
            let request = out.begin(libc::RTM_NEWLINK, flags, &[0; LINK_HEADER_LEN]);
            out.put_text(libc::IFLA_IFNAME, name);
            out.put_u32(libc::IFLA_GROUP, group);
            out.nest(libc::IFLA_LINKINFO, |out| {
                out.put_text(libc::IFLA_INFO_KIND, kind);
                out.nest(libc::IFLA_INFO_DATA, settings);
            });
            request
        })
    }

    /// This and the next succeed if there is nothing to delete.
    pub fn delete(&mut self, ifindex: u32) -> io::Result<()> {
        if_there(self.0.order(|out| begin(out, libc::RTM_DELLINK, ifindex))).map(drop)
    }

    pub fn delete_group(&mut self, group: u32) -> io::Result<()> {
        let deleted = self.0.order(|out| {
            let request = begin(out, libc::RTM_DELLINK, 0);
            out.put_u32(libc::IFLA_GROUP, group);
            request
        });
        if_there(deleted).map(drop)
    }

    pub fn set_up(&mut self, ifindex: u32, mtu: u32) -> io::Result<()> {
        let up = libc::IFF_UP as u32;
        let header = [0, ifindex, up, up].map(u32::to_ne_bytes);
        self.0.order(|out| {
            let request = out.begin(libc::RTM_SETLINK, ACK, header.as_flattened());
            out.put_u32(libc::IFLA_MTU, mtu);
            request
        })
    }

    pub fn forgo_link_local_address(&mut self, ifindex: u32) -> io::Result<()> {
        const ADDRESS_GENERATION_MODE: u16 = 8;
        const NONE: u8 = 1;
        let mut family = Writer::default();
        family.nest(libc::AF_INET6 as u16, |out| out.put(ADDRESS_GENERATION_MODE, &[NONE]));
        self.set(ifindex, libc::IFLA_AF_SPEC, family.bytes())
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

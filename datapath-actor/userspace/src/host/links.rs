//! Looks up, marks and deletes network devices.

use std::io;

use rtnetlink::packet_core::{DefaultNla, NLM_F_DUMP, NlasIterator};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use troupe_vocabulary::MacAddr;

use super::netlink::{Message, Netlink, text};

/// Of `struct ifinfomsg`.
const HEADER_LEN: usize = 16;
/// A dump is interrupted whenever a device comes or goes meanwhile.
const MAX_DUMPS: usize = 100;
/// Within `struct rtnl_link_stats64`.
const TX_DROPPED_AT: usize = 7 * 8;

#[derive(Debug, Default)]
pub struct LinkInfo {
    pub ifindex: u32,
    pub name: String,
    pub alias: String,
    pub is_ethernet: bool,
    /// It belongs to a bridge, a bond or a kernel datapath.
    pub has_master: bool,
    pub tx_dropped: u64,
}

impl LinkInfo {
    /// Reads only what is needed, so that no attribute of an unusual device can fail it.
    fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = payload.split_first_chunk::<HEADER_LEN>()?;
        let mut link = Self {
            ifindex: u32::from_ne_bytes(*header[4..].first_chunk()?),
            is_ethernet: u16::from_ne_bytes(*header[2..].first_chunk()?) == libc::ARPHRD_ETHER,
            ..Self::default()
        };
        for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
            let value = attribute.value();
            let as_text = || String::from_utf8_lossy(value).trim_end_matches('\0').to_owned();
            match attribute.kind() {
                libc::IFLA_IFNAME => link.name = as_text(),
                libc::IFLA_IFALIAS => link.alias = as_text(),
                libc::IFLA_MASTER => link.has_master = true,
                libc::IFLA_STATS64 => {
                    link.tx_dropped =
                        u64::from_ne_bytes(*value.get(TX_DROPPED_AT..)?.first_chunk()?);
                }
                _ => {}
            }
        }
        Some(link)
    }
}

pub struct Links(Netlink);

impl Links {
    pub fn open() -> io::Result<Self> {
        Netlink::open(NETLINK_ROUTE).map(Self)
    }

    pub fn all(&mut self) -> io::Result<Vec<LinkInfo>> {
        let mut tries = 0;
        loop {
            tries += 1;
            match self.request(libc::RTM_GETLINK, NLM_F_DUMP, 0, &[]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted && tries < MAX_DUMPS => {}
                outcome => return outcome,
            }
        }
    }

    pub fn by_index(&mut self, ifindex: u32) -> io::Result<LinkInfo> {
        self.one(ifindex, &[])
    }

    pub fn by_name(&mut self, name: &str) -> io::Result<LinkInfo> {
        self.one(0, &[text(libc::IFLA_IFNAME, name)])
    }

    pub fn set(&mut self, ifindex: u32, alias: &str, mac: Option<MacAddr>) -> io::Result<()> {
        let mut attributes = vec![DefaultNla::new(libc::IFLA_IFALIAS, alias.into())];
        attributes.extend(mac.map(|mac| DefaultNla::new(libc::IFLA_ADDRESS, mac.0.into())));
        self.request(libc::RTM_SETLINK, 0, ifindex, &attributes).map(drop)
    }

    /// Succeeds if the device is gone already.
    pub fn delete(&mut self, ifindex: u32) -> io::Result<()> {
        match self.request(libc::RTM_DELLINK, 0, ifindex, &[]) {
            Err(error) if error.raw_os_error() != Some(libc::ENODEV) => Err(error),
            _ => Ok(()),
        }
    }

    fn one(&mut self, ifindex: u32, attributes: &[DefaultNla]) -> io::Result<LinkInfo> {
        let mut found = self.request(libc::RTM_GETLINK, 0, ifindex, attributes)?;
        found.pop().ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    fn request(
        &mut self,
        kind: u16,
        flags: u16,
        ifindex: u32,
        attributes: &[DefaultNla],
    ) -> io::Result<Vec<LinkInfo>> {
        let mut header = [0; HEADER_LEN];
        header[4..8].copy_from_slice(&ifindex.to_ne_bytes());
        let mut links = Vec::new();
        let message = Message::new(kind, flags, &header, attributes);
        self.0.request(&[message], |payload| links.extend(LinkInfo::parse(payload)))?;
        Ok(links)
    }
}

//! Looks up, creates, changes and deletes network devices.

use std::io;

use rtnetlink::packet_core::{DefaultNla, NLA_F_NESTED, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use troupe_vocabulary::MacAddr;

use crate::info::LinkInfo;
use crate::netlink::{Message, Netlink, encode, text};

/// A dump is interrupted whenever a device comes or goes meanwhile.
const MAX_DUMPS: usize = 100;
const MAX_ALIAS_LEN: usize = 255;

/// Each call blocks until the kernel has answered.
pub struct Links(Netlink);

impl Links {
    pub fn open() -> io::Result<Self> {
        Netlink::open(NETLINK_ROUTE).map(Self)
    }

    pub fn all(&mut self) -> io::Result<Vec<LinkInfo>> {
        let mut tries = 0;
        loop {
            tries += 1;
            match self.request(libc::RTM_GETLINK, NLM_F_DUMP, [0; 3], &[]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted && tries < MAX_DUMPS => {}
                outcome => return outcome,
            }
        }
    }

    /// `namespace` is our id for another namespace to look in.
    pub fn get(&mut self, ifindex: u32, namespace: Option<u32>) -> io::Result<Option<LinkInfo>> {
        let namespace = namespace.map(|id| word(libc::IFLA_TARGET_NETNSID, id));
        self.if_there(libc::RTM_GETLINK, ifindex, namespace.as_slice())
    }

    pub fn named(&mut self, name: &str) -> io::Result<Option<LinkInfo>> {
        self.if_there(libc::RTM_GETLINK, 0, &[text(libc::IFLA_IFNAME, name)])
    }

    /// `settings` are the attributes of the driver `kind`.
    pub fn create(
        &mut self,
        name: &str,
        kind: &str,
        group: u32,
        settings: &[(u16, &[u8])],
    ) -> io::Result<()> {
        let settings = settings.iter().map(|&(kind, value)| DefaultNla::new(kind, value.into()));
        let data = nest(libc::IFLA_INFO_DATA, &Vec::from_iter(settings));
        let attributes = [
            text(libc::IFLA_IFNAME, name),
            word(libc::IFLA_GROUP, group),
            nest(libc::IFLA_LINKINFO, &[text(libc::IFLA_INFO_KIND, kind), data]),
        ];
        self.request(libc::RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, [0; 3], &attributes).map(drop)
    }

    /// This and the next succeed if there is nothing to delete.
    pub fn delete(&mut self, ifindex: u32) -> io::Result<()> {
        self.if_there(libc::RTM_DELLINK, ifindex, &[]).map(drop)
    }

    pub fn delete_group(&mut self, group: u32) -> io::Result<()> {
        self.if_there(libc::RTM_DELLINK, 0, &[word(libc::IFLA_GROUP, group)]).map(drop)
    }

    pub fn set_up(&mut self, ifindex: u32, mtu: u32) -> io::Result<()> {
        let up = libc::IFF_UP.cast_unsigned();
        self.request(libc::RTM_SETLINK, 0, [ifindex, up, up], &[word(libc::IFLA_MTU, mtu)])
            .map(drop)
    }

    pub fn forgo_link_local_address(&mut self, ifindex: u32) -> io::Result<()> {
        const ADDRESS_GENERATION_MODE: u16 = 8;
        const NONE: u8 = 1;
        let family =
            nest(libc::AF_INET6 as u16, &[DefaultNla::new(ADDRESS_GENERATION_MODE, vec![NONE])]);
        self.set(ifindex, nest(libc::IFLA_AF_SPEC, &[family]))
    }

    pub fn set_mac(&mut self, ifindex: u32, mac: MacAddr) -> io::Result<()> {
        self.set(ifindex, DefaultNla::new(libc::IFLA_ADDRESS, mac.0.into()))
    }

    pub fn set_alias(&mut self, ifindex: u32, alias: &str) -> io::Result<()> {
        let alias = &alias[..alias.floor_char_boundary(MAX_ALIAS_LEN)];
        self.set(ifindex, DefaultNla::new(libc::IFLA_IFALIAS, alias.into()))
    }

    fn set(&mut self, ifindex: u32, attribute: DefaultNla) -> io::Result<()> {
        self.request(libc::RTM_SETLINK, 0, [ifindex, 0, 0], &[attribute]).map(drop)
    }

    fn if_there(
        &mut self,
        kind: u16,
        ifindex: u32,
        attributes: &[DefaultNla],
    ) -> io::Result<Option<LinkInfo>> {
        match self.request(kind, 0, [ifindex, 0, 0], attributes) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            outcome => Ok(outcome?.pop()),
        }
    }

    fn request(
        &mut self,
        kind: u16,
        flags: u16,
        [ifindex, link_flags, changed_flags]: [u32; 3],
        attributes: &[DefaultNla],
    ) -> io::Result<Vec<LinkInfo>> {
        let header = [0, ifindex, link_flags, changed_flags].map(u32::to_ne_bytes);
        let mut links = Vec::new();
        let message = Message::new(kind, flags, header.as_flattened(), attributes);
        self.0.request(&[message], |payload| links.extend(LinkInfo::parse(payload)))?;
        Ok(links)
    }
}

fn word(kind: u16, value: u32) -> DefaultNla {
    DefaultNla::new(kind, value.to_ne_bytes().into())
}

fn nest(kind: u16, attributes: &[DefaultNla]) -> DefaultNla {
    DefaultNla::new(kind | NLA_F_NESTED, encode(attributes))
}

//! Requests of the vport family.

use std::io;

use crate::abi::{command, vport};
use crate::if_there;
use crate::netlink::{ACK, Attributes, Channel, DUMP, ECHO, Family, Message, Writer};

#[derive(Debug)]
pub struct Vport {
    pub number: u32,
    pub is_internal: bool,
    /// Its device's name today.
    pub name: String,
    pub ifindex: u32,
    /// Our id for the namespace that its device was moved to.
    pub namespace: Option<u32>,
    pub upcall_address: u32,
    /// Zero before Linux 6.2.
    pub lost_upcalls: u64,
}

impl Vport {
    fn read(message: Message<'_>) -> Option<Self> {
        let attributes = message.attributes();
        let upcalls = Attributes(attributes.get(vport::UPCALL_STATS).unwrap_or_default());
        Some(Self {
            number: attributes.u32(vport::PORT_NO)?,
            is_internal: attributes.u32(vport::TYPE)? == vport::TYPE_INTERNAL,
            name: attributes.text(vport::NAME)?,
            ifindex: attributes.u32(vport::IFINDEX).unwrap_or(0),
            namespace: attributes.u32(vport::NETNSID),
            upcall_address: attributes.u32(vport::UPCALL_PID)?,
            lost_upcalls: upcalls.counter(vport::UPCALLS_FAILED, 0),
        })
    }
}

/// The vports of one datapath.
pub struct Vports<'a> {
    pub channel: &'a mut Channel,
    pub family: Family,
    pub datapath: u32,
}

impl Vports<'_> {
    fn request(
        &mut self,
        command: u8,
        number: u32,
        more: impl FnOnce(&mut Writer),
    ) -> io::Result<Vport> {
        let write = |out: &mut Writer| {
            let request = out.begin_ovs(self.family, command, ACK | ECHO, self.datapath);
            out.put_u32(vport::PORT_NO, number);
            more(out);
            request
        };
        self.channel.fetch(write, Vport::read)
    }

    pub fn get(&mut self, number: u32) -> io::Result<Option<Vport>> {
        if_there(self.request(command::GET, number, |_| ()))
    }

    /// Every vport but the local one.
    pub fn list(&mut self) -> io::Result<Vec<Vport>> {
        let write =
            |out: &mut Writer| out.begin_ovs(self.family, command::GET, DUMP, self.datapath);
        let parse = |reply: Message<'_>| Vport::read(reply).filter(|v| v.number != vport::LOCAL);
        Ok(if_there(self.channel.call(write, parse))?.unwrap_or_default())
    }

    pub fn add(&mut self, number: u32, kind: u32, name: &str, upcalls: u32) -> io::Result<Vport> {
        self.request(command::NEW, number, |out| {
            out.put_u32(vport::TYPE, kind);
            out.put_text(vport::NAME, name);
            out.put_u32(vport::UPCALL_PID, upcalls);
        })
    }

    pub fn redirect_upcalls(&mut self, number: u32, upcalls: u32) -> io::Result<Vport> {
        self.request(command::SET, number, |out| out.put_u32(vport::UPCALL_PID, upcalls))
    }

    /// Succeeds if there is no such vport.
    pub fn delete(&mut self, number: u32) -> io::Result<()> {
        if_there(self.request(command::DEL, number, |_| ())).map(drop)
    }
}

//! Keeps upcalls going to each port's own socket.
//!
//! `ovs-dpctl` turns on per-CPU dispatch in any datapath that it opens, even to list its flows,
//! and from then on the module ignores the ports' sockets. A thread hears of that and turns it off
//! again. Its own socket is the per-CPU one, so it also passes on the upcalls of the moment between.

use std::os::fd::AsFd;
use std::sync::{Arc, Weak};
use std::{io, thread};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::abi::{command, datapath};
use crate::codec::Upcall;
use crate::if_there;
use crate::instance::Instance;
use crate::module::{Module, control_channel};
use crate::netlink::{Channel, Inbox, Message, Messages, Socket};

const QUEUE_BYTES: usize = 2 << 20;

pub struct Guard {
    socket: Socket,
    inbox: Inbox,
    channel: Channel,
}

impl Guard {
    pub fn listen(module: &Module) -> io::Result<Self> {
        let socket = Socket::open_lossy(&[module.datapath_events], QUEUE_BYTES)?;
        Ok(Self { socket, inbox: Inbox::new(1)?, channel: control_channel()? })
    }

    pub fn address(&self) -> u32 {
        self.socket.address()
    }

    pub fn start(mut self, instance: &Arc<Instance>) -> io::Result<()> {
        let instance = Arc::downgrade(instance);
        let thread = thread::Builder::new().name("kernel-guard".into());
        thread.spawn(move || while self.serve(&instance).is_some() {}).map(drop)
    }

    /// Waits for one datagram and acts on it. `None` once the datapath is closed.
    fn serve(&mut self, instance: &Weak<Instance>) -> Option<()> {
        let mut readable = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
        if let Err(error) = poll(&mut readable, PollTimeout::NONE)
            && error != Errno::EINTR
        {
            tracing::error!("cannot watch the kernel datapath any longer: {error}");
            return None;
        }
        if let Err(error) = if_there(self.handle_datagram(&*instance.upgrade()?)) {
            tracing::debug!("cannot keep upcalls on their ports' sockets: {error}");
        }
        Some(())
    }

    fn handle_datagram(&mut self, instance: &Instance) -> io::Result<()> {
        self.inbox.fill(&self.socket)?;
        let Some(datagram) = self.inbox.datagrams().next() else { return Ok(()) };
        let is_ours = |message: &Message<'_>| message.datapath() == Some(instance.ifindex());
        let Some(message) = Messages(datagram).find(is_ours) else { return Ok(()) };
        if message.kind == instance.module.packet.id {
            // The notice itself is lost if upcalls fill the queue first.
            instance.dispatch_by_port(&mut self.channel)?;
            if let Some(upcall) = Upcall::read(message)
                && let Some(vport) = instance.vports(&mut self.channel).get(upcall.key().in_port)?
            {
                self.socket.pass_on(datagram, vport.upcall_address)?;
            }
        } else if message.command() == Some(command::DEL) {
            tracing::error!(
                "another program deleted the kernel datapath {}, so it is being made again; \
                 ovs-vswitchd deletes other datapaths when it starts",
                instance.identity.name
            );
        } else if message.attributes().u32(datapath::USER_FEATURES).unwrap_or(0)
            & datapath::F_UPCALL_PER_CPU
            != 0
        {
            instance.dispatch_by_port(&mut self.channel)?;
        }
        Ok(())
    }
}

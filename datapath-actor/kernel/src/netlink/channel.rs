//! Requests and their replies. The kernel answers during the send, so no read ever waits.

use std::io;

use neli::consts::socket::NlFamily;

use super::{Inbox, Message, Messages, Socket, Writer};

pub struct Channel {
    pub requests: Writer,
    socket: Socket,
    inbox: Inbox,
}

impl Channel {
    /// One system call reads up to `batch` datagrams.
    pub fn open(family: NlFamily, batch: usize) -> io::Result<Self> {
        let (socket, inbox) = (Socket::open(family, &[])?, Inbox::new(batch)?);
        Ok(Self { requests: Writer::default(), socket, inbox })
    }

    /// Sends the requests, and leaves them in place.
    pub fn send(&self) -> io::Result<()> {
        self.socket.send(self.requests.bytes())
    }

    /// Shows one batch of replies to `each`, and returns whether more may be waiting.
    pub fn read(&mut self, mut each: impl FnMut(Message<'_>)) -> io::Result<bool> {
        self.inbox.fill(&self.socket)?;
        self.inbox.datagrams().flat_map(Messages).for_each(&mut each);
        Ok(self.inbox.is_full())
    }

    /// Sends the requests and shows every reply to `each`.
    pub fn exchange(&mut self, mut each: impl FnMut(Message<'_>)) -> io::Result<()> {
        let mut result = self.send();
        loop {
            match self.read(&mut each) {
                Ok(true) => {}
                Ok(false) => return result,
                // After an overflow, the socket takes nothing until it has been read empty.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => result = Err(error),
                Err(error) => return Err(error),
            }
        }
    }

    /// Makes the one request that `write` begins, which must ask for an acknowledgement or a
    /// dump, and returns what `parse` makes of the objects in the reply.
    pub fn call<T>(
        &mut self,
        write: impl FnOnce(&mut Writer) -> u32,
        mut parse: impl FnMut(Message<'_>) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        self.requests.clear();
        let sequence = write(&mut self.requests);
        self.requests.end();
        let (mut objects, mut verdict) = (Vec::new(), None);
        let exchanged = self.exchange(|reply| match reply.verdict() {
            _ if reply.sequence != sequence => {}
            None => objects.extend(parse(reply)),
            last => verdict = last,
        });
        self.requests.clear();
        exchanged?;
        verdict.unwrap_or_else(|| Err(io::Error::other("the kernel did not answer")))?;
        Ok(objects)
    }

    /// A call whose reply is one object.
    pub fn fetch<T>(
        &mut self,
        write: impl FnOnce(&mut Writer) -> u32,
        parse: impl FnMut(Message<'_>) -> Option<T>,
    ) -> io::Result<T> {
        let object = self.call(write, parse)?.pop();
        object.ok_or_else(|| io::Error::other("the kernel's answer is incomplete"))
    }

    /// A call whose reply says only whether it worked.
    pub fn order(&mut self, write: impl FnOnce(&mut Writer) -> u32) -> io::Result<()> {
        self.call(write, |_| None::<()>).map(drop)
    }
}

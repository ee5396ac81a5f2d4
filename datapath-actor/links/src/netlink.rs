//! Blocking netlink requests.

use std::io;

use rtnetlink::packet_core::{
    DefaultNla, Emitable, ErrorBuffer, NLM_F_ACK, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NetlinkHeader, NlasIterator,
};
use rtnetlink::sys::Socket;

pub struct Message {
    pub kind: u16,
    pub flags: u16,
    pub payload: Vec<u8>,
}

impl Message {
    /// A request that the kernel acknowledges.
    pub fn new(kind: u16, flags: u16, header: &[u8], attributes: &[DefaultNla]) -> Self {
        Self { kind, flags: flags | NLM_F_ACK, payload: [header, &encode(attributes)].concat() }
    }
}

pub fn encode(attributes: &[DefaultNla]) -> Vec<u8> {
    let mut bytes = vec![0; attributes.buffer_len()];
    attributes.emit(&mut bytes);
    bytes
}

pub fn text(kind: u16, text: &str) -> DefaultNla {
    DefaultNla::new(kind, [text.as_bytes(), &[0]].concat())
}

#[derive(Debug)]
pub struct Netlink {
    socket: Socket,
    sequence: u32,
}

impl Netlink {
    pub fn open(protocol: isize) -> io::Result<Self> {
        let socket = Socket::new(protocol)?;
        // The kernel answers before `send` returns, so waiting could only be for ever.
        socket.set_non_blocking(true)?;
        Ok(Self { socket, sequence: 0 })
    }

    /// Sends the messages together, and shows `reply` each payload up to the first
    /// acknowledgement, error or end of a dump. A dump that may lack entries, since they changed
    /// meanwhile, fails as `Interrupted`.
    pub fn request(
        &mut self,
        requests: &[Message],
        mut reply: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let bytes: Vec<_> = requests.iter().flat_map(|message| self.frame(message)).collect();
        self.socket.send(&bytes, 0)?;
        let mut is_interrupted = false;
        loop {
            let (datagram, _) = self.socket.recv_from_full()?;
            for message in messages(&datagram) {
                is_interrupted |= message.flags() & NLM_F_DUMP_INTR != 0;
                match message.message_type() {
                    _ if message.sequence_number() != self.sequence => {}
                    NLMSG_DONE if is_interrupted => return Err(io::ErrorKind::Interrupted.into()),
                    NLMSG_ERROR | NLMSG_DONE => return outcome(message.payload()),
                    _ => reply(message.payload()),
                }
            }
        }
    }

    fn frame(&self, message: &Message) -> Vec<u8> {
        let mut header = NetlinkHeader::default();
        let mut bytes = vec![0; header.buffer_len()];
        header.length = (bytes.len() + message.payload.len()) as u32;
        header.message_type = message.kind;
        header.flags = message.flags | NLM_F_REQUEST;
        header.sequence_number = self.sequence;
        header.emit(&mut bytes);
        bytes.extend_from_slice(&message.payload);
        bytes
    }
}

fn outcome(payload: &[u8]) -> io::Result<()> {
    let code = ErrorBuffer::new_checked(payload).map_err(io::Error::other)?.code();
    code.map_or(Ok(()), |code| Err(io::Error::from_raw_os_error(-code.get())))
}

pub fn messages(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        datagram = datagram.get((message.length() as usize).next_multiple_of(4)..).unwrap_or(&[]);
        Some(message)
    })
}

pub fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind)?;
    let len = usize::from(found.length());
    found.into_inner().get(4..len)
}

pub fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

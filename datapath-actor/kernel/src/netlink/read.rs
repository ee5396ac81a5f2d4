//! Borrowed views of what the kernel sends. A length that does not fit ends the iteration.

use std::io;

use super::{ATTRIBUTE_HEADER_LEN, MESSAGE_HEADER_LEN};

/// The generic netlink header and the datapath's ifindex.
const OVS_HEADERS_LEN: usize = 8;

pub fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// Takes a record of `len` bytes off `rest`, and returns what follows its header. The last
/// record may lack its padding.
fn take<'a>(rest: &mut &'a [u8], header_len: usize, len: usize) -> Option<&'a [u8]> {
    let payload = rest.get(header_len..len)?;
    *rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
    Some(payload)
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: u16,
    pub sequence: u32,
    pub payload: &'a [u8],
}

impl<'a> Message<'a> {
    /// The result of the request, if this is an acknowledgement, an error or the end of a dump.
    pub fn verdict(&self) -> Option<io::Result<()>> {
        if ![libc::NLMSG_ERROR, libc::NLMSG_DONE].contains(&self.kind.into()) {
            return None;
        }
        Some(match bytes_at(self.payload, 0).map_or(0, i32::from_ne_bytes) {
            0.. => Ok(()),
            code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
        })
    }

    /// This and the next two apply to the openvswitch families.
    pub fn command(&self) -> Option<u8> {
        self.payload.first().copied()
    }

    pub fn datapath(&self) -> Option<u32> {
        bytes_at(self.payload, 4).map(u32::from_ne_bytes)
    }

    pub fn attributes(&self) -> Attributes<'a> {
        Attributes(self.payload.get(OVS_HEADERS_LEN..).unwrap_or_default())
    }
}

/// The messages of one datagram.
pub struct Messages<'a>(pub &'a [u8]);

impl<'a> Iterator for Messages<'a> {
    type Item = Message<'a>;

    fn next(&mut self) -> Option<Message<'a>> {
        let len = u32::from_ne_bytes(bytes_at(self.0, 0)?) as usize;
        let kind = u16::from_ne_bytes(bytes_at(self.0, 4)?);
        let sequence = u32::from_ne_bytes(bytes_at(self.0, 8)?);
        Some(Message { kind, sequence, payload: take(&mut self.0, MESSAGE_HEADER_LEN, len)? })
    }
}

/// Yields the type and payload of each attribute.
#[derive(Clone, Debug)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    pub fn get(&self, wanted: u16) -> Option<&'a [u8]> {
        self.clone().find(|&(kind, _)| kind == wanted).map(|(_, payload)| payload)
    }

    pub fn u32(&self, wanted: u16) -> Option<u32> {
        bytes_at(self.get(wanted)?, 0).map(u32::from_ne_bytes)
    }

    /// The `index`th of the 64-bit numbers in an attribute, or zero.
    pub fn counter(&self, wanted: u16, index: usize) -> u64 {
        self.get(wanted).and_then(|all| bytes_at(all, index * 8)).map_or(0, u64::from_ne_bytes)
    }

    pub fn text(&self, wanted: u16) -> Option<String> {
        let text = self.get(wanted)?.split(|&byte| byte == 0).next()?;
        Some(String::from_utf8_lossy(text).into_owned())
    }
}

impl<'a> Iterator for Attributes<'a> {
    type Item = (u16, &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let &[len_a, len_b, kind_a, kind_b] = self.0.first_chunk()?;
        let len = u16::from_ne_bytes([len_a, len_b]).into();
        let kind = u16::from_ne_bytes([kind_a, kind_b]) & libc::NLA_TYPE_MASK as u16;
        Some((kind, take(&mut self.0, ATTRIBUTE_HEADER_LEN, len)?))
    }
}

//! Netlink without allocation: neli's sockets, with buffers that are used again and again.

mod channel;
mod read;
mod socket;
mod write;

pub use channel::Channel;
pub use read::{Attributes, Message, Messages, bytes_at};
pub use socket::{Inbox, Socket};
pub use write::{Family, MAX_PAYLOAD, Writer};

const MESSAGE_HEADER_LEN: usize = 16;
const ATTRIBUTE_HEADER_LEN: usize = 4;

pub const ACK: u16 = libc::NLM_F_ACK as u16;
pub const CREATE: u16 = libc::NLM_F_CREATE as u16;
pub const DUMP: u16 = libc::NLM_F_DUMP as u16;
/// Without it, a change is not answered with the object.
pub const ECHO: u16 = libc::NLM_F_ECHO as u16;

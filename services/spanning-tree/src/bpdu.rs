//! BPDUs on the wire (802.1D-2004, clause 9).

use troupe_views::{BPDU_ADDRESS, PortRole, PriorityVector, TreeBridgeId, TreeTimes};
use troupe_vocabulary::MacAddr;
use zerocopy::byteorder::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// The LLC header, then the protocol identifier.
const PREAMBLE: [u8; 5] = [0x42, 0x42, 0x03, 0, 0];
const MIN_FRAME_LEN: usize = 60;
const MAX_LLC_LEN: usize = 1500;

const CONFIG: u8 = 0;
const RAPID: u8 = 2;
const NOTIFICATION: u8 = 0x80;
const RAPID_VERSION: u8 = 2;

pub mod flag {
    pub const CHANGE: u8 = 1 << 0;
    pub const PROPOSAL: u8 = 1 << 1;
    pub const LEARNING: u8 = 1 << 4;
    pub const FORWARDING: u8 = 1 << 5;
    pub const AGREEMENT: u8 = 1 << 6;
    pub const CHANGE_ACK: u8 = 1 << 7;
}
const ROLE_BITS: u8 = 3 << 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bpdu {
    /// STP's, which only a designated port sends.
    Config(Message),
    /// The sender's role is `Alternate` also for a backup port, and `Disabled` if it is unknown.
    Rapid(PortRole, Message),
    /// STP's topology change notification.
    Notification,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub flags: u8,
    pub vector: PriorityVector,
    pub times: TreeTimes,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Body {
    flags: u8,
    root: Id,
    cost: U32,
    bridge: Id,
    port: U16,
    /// These count 256ths of a second.
    times: [U16; 4],
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Id(U16, [u8; 6]);

impl Message {
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn read(body: &Body, known_flags: u8) -> Self {
        let id = |id: &Id| TreeBridgeId { priority: id.0.get(), address: MacAddr(id.1) };
        let [message_age, max_age, hello_time, forward_delay] =
            body.times.map(|time| (time.get().saturating_add(128) >> 8) as u8);
        let (root, bridge) = (id(&body.root), id(&body.bridge));
        Self {
            flags: body.flags & known_flags,
            vector: PriorityVector { root, cost: body.cost.get(), bridge, port: body.port.get() },
            // A timer of no length would have run out as soon as it was set.
            times: TreeTimes {
                message_age,
                max_age: max_age.max(1),
                hello_time: hello_time.max(1),
                forward_delay: forward_delay.max(1),
            },
        }
    }

    fn body(&self, role_bits: u8) -> Body {
        let id = |id: TreeBridgeId| Id(id.priority.into(), id.address.0);
        let TreeTimes { message_age, max_age, hello_time, forward_delay } = self.times;
        let times = [message_age, max_age, hello_time, forward_delay];
        Body {
            flags: self.flags | role_bits << 2,
            root: id(self.vector.root),
            cost: self.vector.cost.into(),
            bridge: id(self.vector.bridge),
            port: self.vector.port.into(),
            times: times.map(|seconds| (u16::from(seconds) << 8).into()),
        }
    }
}

impl Bpdu {
    /// `None` if it is malformed. MSTP's BPDUs begin as RSTP's do, and are read as such.
    pub fn decode(frame: &[u8]) -> Option<Self> {
        let untagged = match frame.get(12..)? {
            [0x81, 0, priority, 0, rest @ ..] if priority & 0x0f == 0 => rest,
            rest => rest,
        };
        let (length, payload) = untagged.split_first_chunk()?;
        let length = Some(u16::from_be_bytes(*length).into()).filter(|&it| it <= MAX_LLC_LEN)?;
        let (&[version, kind], rest) =
            payload.get(..length)?.strip_prefix(&PREAMBLE)?.split_first_chunk()?;
        if kind == NOTIFICATION {
            return Some(Self::Notification);
        }
        let (body, rest) = Body::read_from_prefix(rest).ok()?;
        match kind {
            CONFIG if body.times[0].get() < body.times[1].get() => {
                Some(Self::Config(Message::read(&body, flag::CHANGE | flag::CHANGE_ACK)))
            }
            RAPID if version >= RAPID_VERSION && !rest.is_empty() => {
                let role = match (body.flags & ROLE_BITS) >> 2 {
                    1 => PortRole::Alternate,
                    2 => PortRole::Root,
                    3 => PortRole::Designated,
                    _ => PortRole::Disabled,
                };
                Some(Self::Rapid(role, Message::read(&body, !(ROLE_BITS | flag::CHANGE_ACK))))
            }
            _ => None,
        }
    }

    pub fn encode(&self, source: MacAddr) -> Vec<u8> {
        let pdu = match self {
            Self::Notification => vec![0, NOTIFICATION],
            Self::Config(message) => [&[0, CONFIG], message.body(0).as_bytes()].concat(),
            Self::Rapid(role, message) => {
                let body = message.body(match role {
                    PortRole::Disabled => 0,
                    PortRole::Alternate | PortRole::Backup => 1,
                    PortRole::Root => 2,
                    PortRole::Designated => 3,
                });
                [&[RAPID_VERSION, RAPID], body.as_bytes(), &[0]].concat()
            }
        };
        let length = ((PREAMBLE.len() + pdu.len()) as u16).to_be_bytes();
        let mut frame = [&BPDU_ADDRESS.0[..], &source.0, &length, &PREAMBLE, &pdu].concat();
        frame.resize(MIN_FRAME_LEN, 0);
        frame
    }
}

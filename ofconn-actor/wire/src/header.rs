//! What every message begins with, and the numbers of the messages.

use crate::Version;
use crate::buffer::{Out, Put};

pub const HEADER_LEN: usize = 8;
pub const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
pub const NO_BUFFER: u32 = u32::MAX;
pub const NICIRA: u32 = 0x2320;
pub const ONF: u32 = 0x4f4e_4600;

pub mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const FEATURES_REPLY: u8 = 6;
    pub const GET_CONFIG_REQUEST: u8 = 7;
    pub const GET_CONFIG_REPLY: u8 = 8;
    pub const SET_CONFIG: u8 = 9;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const GROUP_MOD: u8 = 15;
    pub const PORT_MOD: u8 = 16;
    pub const TABLE_MOD: u8 = 17;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const BARRIER_REPLY: u8 = 21;
    pub const QUEUE_CONFIG_REQUEST: u8 = 22;
    pub const QUEUE_CONFIG_REPLY: u8 = 23;
    pub const ROLE_REQUEST: u8 = 24;
    pub const ROLE_REPLY: u8 = 25;
    pub const GET_ASYNC_REQUEST: u8 = 26;
    pub const GET_ASYNC_REPLY: u8 = 27;
    pub const SET_ASYNC: u8 = 28;
    pub const METER_MOD: u8 = 29;
    pub const ROLE_STATUS: u8 = 30;
    pub const BUNDLE_CONTROL: u8 = 33;
    pub const BUNDLE_ADD: u8 = 34;
}

pub mod nicira {
    pub const ROLE_REQUEST: u32 = 10;
    pub const ROLE_REPLY: u32 = 11;
    pub const SET_FLOW_FORMAT: u32 = 12;
    pub const FLOW_MOD: u32 = 13;
    pub const FLOW_REMOVED: u32 = 14;
    pub const FLOW_MOD_TABLE_ID: u32 = 15;
    pub const SET_PACKET_IN_FORMAT: u32 = 16;
    pub const PACKET_IN: u32 = 17;
}

pub mod onf {
    pub const BUNDLE_CONTROL: u32 = 2300;
    pub const BUNDLE_ADD: u32 = 2301;
}

/// The types that OpenFlow 1.0 numbers otherwise: its number, then ours.
const RENUMBERED: [(u8, u8); 7] = [
    (15, kind::PORT_MOD),
    (16, kind::MULTIPART_REQUEST),
    (17, kind::MULTIPART_REPLY),
    (18, kind::BARRIER_REQUEST),
    (19, kind::BARRIER_REPLY),
    (20, kind::QUEUE_CONFIG_REQUEST),
    (21, kind::QUEUE_CONFIG_REPLY),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub version: u8,
    pub kind: u8,
    /// Of the whole message. Below [`HEADER_LEN`], the stream cannot be followed any further.
    pub length: usize,
    pub xid: u32,
}

impl Header {
    pub fn peek(bytes: &[u8]) -> Option<Self> {
        let &[version, kind, high, low, xid @ ..] = bytes.first_chunk::<HEADER_LEN>()?;
        let length = u16::from_be_bytes([high, low]).into();
        Some(Self { version, kind, length, xid: u32::from_be_bytes(xid) })
    }

    pub fn is_echo_request(&self) -> bool {
        self.kind == kind::ECHO_REQUEST
    }

    /// The type as [`kind`] numbers it, if the version has it.
    pub(crate) fn kind_in(&self, version: Version) -> Option<u8> {
        match (version, self.kind) {
            (Version::V1_0, kind::GROUP_MOD..) => {
                RENUMBERED.iter().find(|(old, _)| *old == self.kind).map(|&(_, ours)| ours)
            }
            (Version::V1_3, kind::ROLE_STATUS..) | (Version::V1_4, kind::QUEUE_CONFIG_REQUEST) => {
                None
            }
            _ => Some(self.kind),
        }
    }
}

pub fn version_number(version: Version) -> u8 {
    match version {
        Version::V1_0 => 1,
        Version::V1_3 => 4,
        Version::V1_4 => 5,
    }
}

/// A connection's version, and the Nicira formats that it has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub version: Version,
    /// Flow-removed messages carry NXM.
    pub nxm_flows: bool,
    /// A flow-mod has its table in the high byte of its command.
    pub table_ids: bool,
    pub nxm_packet_ins: bool,
    /// See [`crate::stored`].
    pub(crate) is_stored: bool,
}

impl Dialect {
    pub const fn of(version: Version) -> Self {
        Self {
            version,
            nxm_flows: false,
            table_ids: false,
            nxm_packet_ins: false,
            is_stored: false,
        }
    }

    pub fn is_1_0(self) -> bool {
        self.version == Version::V1_0
    }

    pub(crate) fn is_1_4(self) -> bool {
        self.version == Version::V1_4
    }

    pub(crate) fn message(
        self,
        out: &mut Out,
        kind: u8,
        xid: u32,
        body: impl FnOnce(&mut Out) -> &mut Out,
    ) {
        let renumbered = RENUMBERED.iter().find(|&&(_, ours)| self.is_1_0() && ours == kind);
        let kind = renumbered.map_or(kind, |&(old, _)| old);
        out.sized(2, |out| body(out.u8(version_number(self.version)).u8(kind).u16(0).u32(xid)));
    }

    pub(crate) fn extension(
        self,
        out: &mut Out,
        (experimenter, subtype): (u32, u32),
        xid: u32,
        body: impl FnOnce(&mut Out) -> &mut Out,
    ) {
        self.message(out, kind::EXPERIMENTER, xid, |out| body(out.u32(experimenter).u32(subtype)));
    }
}

//! Frames as the module hands them up and takes them back.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{FlowKey, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;

use super::tunnel;
use crate::abi::{key, packet};
use crate::netlink::{Attributes, Message, Writer, bytes_at};

/// The first word of the data that an action hands up with a frame. Flows outlive the daemon, so a
/// new layout takes a new number.
pub const SAMPLE: u32 = 1;
const OVERSIZED_FOR_ONE: u32 = 2;
pub const OVERSIZED: u32 = 3;
pub const ABOVE_MTU: u32 = 4;

/// A packet's context: the attributes that came before the frame in its upcall, untouched.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a>(pub &'a [u8]);

impl<'a> Context<'a> {
    /// The context of a flow that is known only by its key.
    pub fn from_key(kernel_key: &[u8]) -> Vec<u8> {
        let mut out = Writer::default();
        out.put(packet::KEY, kernel_key);
        out.bytes().to_vec()
    }

    pub fn kernel_key(self) -> Option<&'a [u8]> {
        Attributes(self.0).get(packet::KEY)
    }

    /// Why a frame from a tunnel must go no further.
    pub fn tunnel_fault(self) -> Option<DropReason> {
        tunnel::fault(Attributes(self.kernel_key()?).get(key::TUNNEL)?)
    }

    /// The part of the key that is not in the frame.
    pub fn metadata(self) -> FlowKey {
        let mut key = FlowKey::default();
        for (kind, payload) in Attributes(self.kernel_key().unwrap_or_default()) {
            let field = match kind {
                key::IN_PORT => &mut key.in_port,
                key::RECIRC_ID => &mut key.recirc_id,
                key::DP_HASH => &mut key.dp_hash,
                key::TUNNEL => {
                    tunnel::read(payload, &mut key);
                    continue;
                }
                _ => continue,
            };
            *field = bytes_at(payload, 0).map_or(0, u32::from_ne_bytes);
        }
        key
    }

    /// Writes all that an execute request needs besides the frame and the actions. The module
    /// parses the frame again, so of the key it gets only the metadata that is not zero.
    pub fn write_metadata(self, out: &mut Writer, in_port: u32) {
        let mut kernel_key = &[][..];
        for (kind, payload) in Attributes(self.0) {
            match kind {
                packet::KEY => kernel_key = payload,
                packet::MRU | packet::HASH => out.put(kind, payload),
                _ => {}
            }
        }
        out.nest(packet::KEY, |out| {
            out.put_u32(key::IN_PORT, in_port);
            for (kind, payload) in Attributes(kernel_key) {
                let is_metadata = matches!(kind, key::PRIORITY | key::SKB_MARK | key::DP_HASH);
                if is_metadata && payload != [0; 4] {
                    out.put(kind, payload);
                } else if kind == key::TUNNEL {
                    tunnel::write_key(out, payload);
                }
            }
        });
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    Miss,
    Sample {
        cookie: u128,
    },
    /// The frame is for these tunnels, and does not fit the route of one.
    Oversized(Vec<(IfaceId, TunnelHeader)>),
    /// The frame is too large for this output, and only has to be counted.
    AboveMtu(IfaceId),
}

impl Cause {
    fn read(message: Message<'_>) -> Option<Self> {
        match message.command()? {
            packet::CMD_MISS => return Some(Self::Miss),
            packet::CMD_ACTION => {}
            _ => return None,
        }
        let (cause, mut details) =
            message.attributes().get(packet::USERDATA)?.split_first_chunk()?;
        match u32::from_ne_bytes(*cause) {
            SAMPLE => Some(Self::Sample { cookie: u128::from_be_bytes(bytes_at(details, 0)?) }),
            OVERSIZED_FOR_ONE => {
                tunnel::read_destination(details).map(|it| Self::Oversized(vec![it]))
            }
            OVERSIZED => Some(Self::Oversized(
                std::iter::from_fn(|| tunnel::take_destination(&mut details)).collect(),
            )),
            ABOVE_MTU => Some(Self::AboveMtu(IfaceId(u32::from_ne_bytes(bytes_at(details, 0)?)))),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub struct Upcall<'a> {
    pub cause: Cause,
    pub context: Context<'a>,
    pub frame: &'a [u8],
}

impl<'a> Upcall<'a> {
    pub fn read(message: Message<'a>) -> Option<Self> {
        let cause = Cause::read(message)?;
        let mut attributes = message.attributes();
        let all = attributes.0;
        loop {
            let before = &all[..all.len() - attributes.0.len()];
            if let (packet::FRAME, frame) = attributes.next()? {
                return Some(Self { cause, context: Context(before), frame });
            }
        }
    }

    /// The module's metadata, and troupe's own reading of the frame.
    pub fn key(&self) -> FlowKey {
        let mut key = self.context.metadata();
        troupe_packet::extract(self.frame, &mut key);
        key
    }
}

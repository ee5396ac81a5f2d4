//! Requests for statistics and descriptions, whose replies can take several messages.

mod entry;
mod features;
mod query;

pub use entry::Entry;
pub use features::Limits;
pub use query::{Query, QueryKind};

use crate::buffer::{Out, Put};
use crate::header::{Dialect, MAX_MESSAGE_LEN, NICIRA, kind};

const EXPERIMENTER: u16 = 0xffff;
const MORE: u16 = 1;

/// The number that a reply repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Number {
    Standard(u16),
    Nicira(u32),
}

/// Gathers entries into messages. Only whole messages are written, so others can go in between.
#[derive(Debug)]
pub struct MultipartReply {
    dialect: Dialect,
    xid: u32,
    number: Number,
    entries: Out,
}

impl MultipartReply {
    /// What is left of a message after the longest header.
    const ROOM: usize = MAX_MESSAGE_LEN - 24;

    pub fn to(query: &Query, dialect: Dialect, xid: u32) -> Self {
        Self { dialect, xid, number: query.number, entries: Vec::new() }
    }

    pub fn push(&mut self, out: &mut Out, entry: &Entry) {
        let before = self.entries.len();
        entry.put(&mut self.entries, self.dialect, matches!(self.number, Number::Nicira(_)));
        if self.entries.len() > Self::ROOM && before > 0 {
            self.put(out, MORE, before);
            self.entries.drain(..before);
        }
    }

    pub fn finish(&self, out: &mut Out) {
        self.put(out, 0, self.entries.len());
    }

    fn put(&self, out: &mut Out, flags: u16, length: usize) {
        self.dialect.message(out, kind::MULTIPART_REPLY, self.xid, |out| {
            match self.number {
                Number::Standard(number) if self.dialect.is_1_0() => out.u16(number).u16(flags),
                Number::Standard(number) => out.u16(number).u16(flags).zeros(4),
                Number::Nicira(subtype) => {
                    out.u16(EXPERIMENTER).u16(flags).u32(NICIRA).u32(subtype).zeros(4)
                }
            }
            .bytes(&self.entries[..length])
        });
    }
}

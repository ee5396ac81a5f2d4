//! Agreeing on a version.

use troupe_vocabulary::openflow::OfError;

use crate::Version;
use crate::buffer::{Put, Reader};
use crate::header::{Dialect, HEADER_LEN, Header, kind, version_number};
use crate::response::Response;

const VERSION_BITMAP: u16 = 1;

fn highest(versions: &[Version]) -> Version {
    versions.iter().copied().max().unwrap_or(Version::V1_0)
}

pub fn offer(out: &mut Vec<u8>, ours: &[Version]) {
    let dialect = Dialect::of(highest(ours));
    let bitmap = ours.iter().fold(0, |bits, &version| bits | 1 << version_number(version));
    dialect.message(out, kind::HELLO, 0, |out| {
        if dialect.is_1_0() { out } else { out.property(VERSION_BITMAP, |out| out.u32(bitmap)) }
    });
}

/// The version to speak with a peer whose first message is `hello`.
pub fn negotiate(hello: &[u8], ours: &[Version]) -> Option<Version> {
    let header = Header::peek(hello).filter(|header| header.kind == kind::HELLO)?;
    let lower = header.version.min(version_number(highest(ours)));
    let theirs = bitmap(&hello[HEADER_LEN..]).unwrap_or(1 << lower);
    ours.iter().copied().filter(|&version| theirs & 1 << version_number(version) != 0).max()
}

fn bitmap(elements: &[u8]) -> Option<u32> {
    let mut elements = Reader::new(elements, OfError::BadLength);
    loop {
        if let (VERSION_BITMAP, mut body) = elements.property().ok()? {
            return body.u32().ok();
        }
    }
}

/// Tells a peer why [`negotiate`] failed, in a version that it can read.
pub fn refuse(out: &mut Vec<u8>, theirs: Header, ours: &[Version]) {
    let numbers: Vec<_> = ours.iter().map(|&version| version_number(version)).collect();
    let text = format!("expected a hello with one of the wire versions {numbers:?}");
    let (start, ours) = (out.len(), highest(ours));
    let error = Response::Error { error: OfError::Incompatible, request: text.as_bytes() };
    error.encode(out, Dialect::of(ours), theirs.xid);
    out[start] = theirs.version.clamp(1, version_number(ours));
}

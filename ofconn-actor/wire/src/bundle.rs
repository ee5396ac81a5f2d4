//! Bundles: OpenFlow 1.4's, and the ONF's extension of 1.3, which has the same bodies.

use troupe_vocabulary::openflow::OfError;

use crate::Result;
use crate::buffer::{Out, Put, Reader, padding, require};
use crate::header::{Dialect, HEADER_LEN, Header, ONF, kind, onf};
use crate::request::{Request, refuse_properties};

/// Atomic and ordered, which every bundle here is.
const KNOWN_FLAGS: u16 = 0b11;

/// Each reply's number is its request's and one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BundleCommand {
    Open = 0,
    Close = 2,
    Commit = 4,
    Discard = 6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BundleControl {
    pub id: u32,
    pub command: BundleCommand,
    pub flags: u16,
}

fn check_flags(flags: u16) -> Result<u16> {
    require(flags & !KNOWN_FLAGS == 0, OfError::BadBundleFlags).map(|()| flags)
}

impl BundleControl {
    pub(crate) fn read(body: &mut Reader) -> Result<Self> {
        use BundleCommand::{Close, Commit, Discard, Open};
        let (id, number, flags) = (body.u32()?, body.u16()?, check_flags(body.u16()?)?);
        refuse_properties(body)?;
        let command = [Open, Close, Commit, Discard].into_iter().find(|&it| it as u16 == number);
        Ok(Self { id, command: command.ok_or(OfError::BadBundleType)?, flags })
    }

    pub(crate) fn put_reply(self, out: &mut Out, dialect: Dialect, xid: u32) {
        let body = |out: &mut Out| _ = out.u32(self.id).u16(self.command as u16 + 1).u16(0);
        if dialect.is_1_4() {
            dialect.message(out, kind::BUNDLE_CONTROL, xid, |out| out.with(body));
        } else {
            dialect.extension(out, (ONF, onf::BUNDLE_CONTROL), xid, |out| out.with(body));
        }
    }
}

pub fn read_add<'a>(body: &mut Reader<'a>, dialect: Dialect, xid: u32) -> Result<Request<'a>> {
    let (id, flags) = (body.u32()?, body.skip(2)?.u16()?);
    let message = check_flags(flags).and_then(|_| read_bundled(body, dialect, xid));
    body.rest();
    Ok(Request::BundleAdd { id, flags, message })
}

fn read_bundled<'a>(body: &mut Reader<'a>, dialect: Dialect, xid: u32) -> Result<&'a [u8]> {
    let inner = Header::peek({ *body }.rest()).ok_or(OfError::BundledBadLength)?;
    require((HEADER_LEN..=body.len()).contains(&inner.length), OfError::BundledBadLength)?;
    require(inner.xid == xid, OfError::BundledBadXid)?;
    let message = body.take(inner.length)?;
    if !body.is_empty() {
        refuse_properties(body.skip(padding(inner.length))?)?;
    }
    let may_be_bundled = matches!(
        inner.kind,
        kind::FLOW_MOD | kind::GROUP_MOD | kind::METER_MOD | kind::PORT_MOD | kind::PACKET_OUT
    );
    require(may_be_bundled, OfError::BundledUnsupported)?;
    Request::decode(message, dialect).map(|_| message)
}

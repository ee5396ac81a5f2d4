//! A form of every mod that loses nothing, whichever version it came in.
//!
//! It is the OpenFlow 1.4 message, with two additions. The actions that only 1.0 has keep their
//! own form. And a flow-mod has, between its header and its body, a new cookie and eight bytes of
//! flags for what only 1.0 can ask. The first byte, the OpenFlow version, versions the format.

use troupe_vocabulary::openflow::{Mod, Mods, OfError, SwitchConfig};

use crate::buffer::{Put, Reader};
use crate::header::{Dialect, HEADER_LEN, Header, kind, version_number};
use crate::request::{ConnectionConfig, Request};
use crate::{Result, Version, flow_mod, group, meter, port};

const STORED: Dialect = Dialect { is_stored: true, ..Dialect::of(Version::V1_4) };
const HAS_NEW_COOKIE: u64 = 1 << 0;
const ADDS_IF_MISSING: u64 = 1 << 1;
const IS_LENIENT: u64 = 1 << 2;

pub fn encode(out: &mut Vec<u8>, change: &Mod) {
    match change {
        Mod::Flow(flow) => STORED.message(out, kind::FLOW_MOD, 0, |out| {
            let flags = (u64::from(flow.new_cookie.is_some()) * HAS_NEW_COOKIE)
                | (u64::from(flow.adds_if_missing) * ADDS_IF_MISSING)
                | (u64::from(flow.is_lenient) * IS_LENIENT);
            flow_mod::put(out.u64(flow.new_cookie.unwrap_or(0)).u64(flags), STORED, flow)
        }),
        Mod::Group(it) => {
            STORED.message(out, kind::GROUP_MOD, 0, |out| group::put_mod(out, STORED, it))
        }
        Mod::Meter(it) => STORED.message(out, kind::METER_MOD, 0, |out| meter::put_mod(out, it)),
        Mod::Port(it) => STORED.message(out, kind::PORT_MOD, 0, |out| port::put_mod(out, it)),
        &Mod::Switch(SwitchConfig { fragments }) => {
            STORED.message(out, kind::SET_CONFIG, 0, |out| {
                ConnectionConfig { fragments, ..ConnectionConfig::default() }.put(out)
            })
        }
    }
}

pub fn push(mods: &mut Mods, change: Mod) {
    mods.push(change, encode);
}

pub fn batch(changes: impl IntoIterator<Item = Mod>) -> Mods {
    let mut mods = Mods::default();
    changes.into_iter().for_each(|change| push(&mut mods, change));
    mods
}

/// `message` is one whole message: [`Header::peek`] finds its length.
pub fn decode(message: &[u8]) -> Result<Mod> {
    let is_flow_mod = Header::peek(message).is_some_and(|header| {
        let expected = (version_number(STORED.version), kind::FLOW_MOD, message.len());
        (header.version, header.kind, header.length) == expected
    });
    if is_flow_mod {
        let mut body = Reader::new(&message[HEADER_LEN..], OfError::BadLength);
        let (cookie, flags) = (body.u64()?, body.u64()?);
        let mut flow = flow_mod::read(&mut body, STORED)?;
        flow.new_cookie = (flags & HAS_NEW_COOKIE != 0).then_some(cookie);
        flow.adds_if_missing = flags & ADDS_IF_MISSING != 0;
        flow.is_lenient = flags & IS_LENIENT != 0;
        return Ok(Mod::Flow(flow));
    }
    match Request::decode(message, STORED)? {
        Request::Mod(change) => Ok(change),
        Request::SetConfig(config) => Ok(Mod::Switch(SwitchConfig { fragments: config.fragments })),
        _ => Err(OfError::BadType),
    }
}

//! Port descriptions, statistics and port-mods.

use std::time::Duration;

use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::link::{Losses, Medium, PortState, Speed};
use troupe_vocabulary::openflow::{OfError, PortConfig, PortMod, port};

use crate::buffer::{Out, Put, Reader, require};
use crate::header::Dialect;
use crate::request::{read_properties, unknown_property};
use crate::{Result, Version};

const NAME_LEN: usize = 16;
const LINK_DOWN: u32 = 1 << 0;
const BLOCKED: u32 = 1 << 1;
const LIVE: u32 = 1 << 2;
const STP_LEARN_1_0: u32 = 1 << 8;
const STP_FORWARD_1_0: u32 = 2 << 8;
const STP_BLOCK_1_0: u32 = 3 << 8;
const ETHERNET_PROPERTY: u16 = 0;
/// How a counter says that it is not kept.
const NOT_COUNTED: u64 = u64::MAX;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortDescription {
    pub number: u32,
    pub address: [u8; 6],
    pub name: String,
    pub config: PortConfig,
    pub has_link: bool,
    pub is_live: bool,
    pub speed: Option<Speed>,
    /// `None` if it takes no part in a spanning tree.
    pub tree_state: Option<PortState>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    pub number: u32,
    pub age: Duration,
    pub received: Traffic,
    pub sent: Traffic,
    pub losses: Losses,
}

pub fn unless_any(number: u32) -> Option<u32> {
    (number != port::ANY).then_some(number)
}

/// A port number as wide as the version has them.
pub fn read_number(body: &mut Reader, dialect: Dialect) -> Result<u32> {
    if dialect.is_1_0() { body.u16().map(port::widen) } else { body.u32() }
}

pub fn put_number(out: &mut Out, dialect: Dialect, number: u32) -> &mut Out {
    if dialect.is_1_0() { out.u16(port::narrow(number)) } else { out.u32(number) }
}

fn known_config(dialect: Dialect) -> PortConfig {
    let retired = PortConfig::NO_STP | PortConfig::NO_RECV_STP | PortConfig::NO_FLOOD;
    if dialect.is_1_0() || dialect.is_stored { PortConfig::all() } else { !retired }
}

pub fn read_mod(body: &mut Reader, dialect: Dialect) -> Result<PortMod> {
    let port = read_number(body, dialect)?;
    let (before, after) = if dialect.is_1_0() { (0, 0) } else { (4, 2) };
    let address = body.skip(before)?.array()?;
    let (config, mask) = (body.skip(after)?.u32()?, body.u32()?);
    let mut advertise = 0;
    if dialect.is_1_4() {
        read_properties(body, |kind, value| {
            require(kind == ETHERNET_PROPERTY, unknown_property(kind))?;
            value.u32().map(|features| advertise = features)
        })?;
    } else {
        advertise = body.u32()?;
        body.skip(4)?.end()?;
    }
    require(advertise == 0, OfError::BadAdvertise)?;
    // Controllers clear every setting with a mask of all ones.
    let known = known_config(dialect);
    require(config & mask & !known.bits() == 0, OfError::BadPortConfig)?;
    let mask = PortConfig::from_bits_truncate(mask) & known;
    Ok(PortMod { port, address, config: PortConfig::from_bits_truncate(config) & mask, mask })
}

/// In OpenFlow 1.4's form.
pub fn put_mod<'a>(out: &'a mut Out, change: &PortMod) -> &'a mut Out {
    out.u32(change.port).zeros(4).bytes(&change.address).zeros(2);
    out.u32(change.config.bits()).u32(change.mask.bits())
}

/// The bits of a port's current features.
fn features(speed: Speed, dialect: Dialect) -> u32 {
    const FULL_DUPLEX_RATES: [(u32, u32); 7] =
        [(10, 1), (100, 3), (1000, 5), (10_000, 6), (40_000, 7), (100_000, 8), (1_000_000, 9)];
    const LAST_RATE_1_0: u32 = 6;
    const OTHER_RATE: u32 = 10;
    let rate = FULL_DUPLEX_RATES.iter().find(|(megabits, _)| *megabits == speed.megabits);
    let rate = match rate {
        Some(&(..=1000, bit)) if speed.is_half_duplex => bit - 1,
        Some(&(_, bit)) => bit,
        None => OTHER_RATE,
    };
    let (last_rate, copper) =
        if dialect.is_1_0() { (LAST_RATE_1_0, 1 << 7) } else { (OTHER_RATE, 1 << 11) };
    let medium = match speed.medium {
        Medium::Copper => copper,
        Medium::Fibre => copper << 1,
        Medium::Other => 0,
    };
    u32::from(rate <= last_rate) << rate | medium
}

impl PortDescription {
    /// Only the present speed is known: what is supported and advertised is left zero.
    pub(crate) fn put<'a>(&self, out: &'a mut Out, dialect: Dialect) -> &'a mut Out {
        let config = (self.config & known_config(dialect)).bits();
        let is_live = !dialect.is_1_0() && self.is_live;
        let link = match (self.has_link, is_live) {
            (false, _) => LINK_DOWN,
            (true, true) => LIVE,
            (true, false) => 0,
        };
        let tree = match (self.tree_state, dialect.is_1_0()) {
            (None, _) | (Some(PortState::Forwarding), false) => 0,
            (Some(_), false) => BLOCKED,
            (Some(PortState::Discarding), true) => STP_BLOCK_1_0,
            (Some(PortState::Learning), true) => STP_LEARN_1_0,
            (Some(PortState::Forwarding), true) => STP_FORWARD_1_0,
        };
        let start = out.len();
        put_number(out, dialect, self.number);
        if dialect.is_1_0() {
            out.bytes(&self.address)
        } else {
            out.zeros(4).bytes(&self.address).zeros(2)
        };
        out.text(&self.name, NAME_LEN).u32(config).u32(link | tree);
        let current = self.speed.map_or(0, |speed| features(speed, dialect));
        let kilobits = self.speed.map_or(0, |speed| speed.megabits.saturating_mul(1000));
        match dialect.version {
            Version::V1_0 => out.u32(current).zeros(12),
            Version::V1_3 => out.u32(current).zeros(12).u32(kilobits).zeros(4),
            Version::V1_4 => {
                out.property(ETHERNET_PROPERTY, |out| {
                    out.zeros(4).u32(current).zeros(12).u32(kilobits).zeros(4)
                });
                out.patch(start + 4, out.len() - start);
                out
            }
        }
    }
}

impl PortStats {
    pub(crate) fn put<'a>(&self, out: &'a mut Out, dialect: Dialect) -> &'a mut Out {
        let Self { received, sent, losses: lost, .. } = self;
        let traffic = [received.packets, sent.packets, received.bytes, sent.bytes];
        let losses = [lost.receive_drops, lost.send_drops, lost.receive_errors, lost.send_errors];
        let counters = traffic.into_iter().chain(losses);
        let ethernet = [NOT_COUNTED; 4];
        if dialect.is_1_4() {
            return out.sized(0, |out| {
                out.zeros(4).u32(self.number).duration(self.age).each(counters, Put::u64);
                out.property(ETHERNET_PROPERTY, |out| out.zeros(4).each(ethernet, Put::u64))
            });
        }
        let start = out.len();
        put_number(out, dialect, self.number).pad_from(start);
        out.each(counters.chain(ethernet), Put::u64);
        if dialect.is_1_0() { out } else { out.duration(self.age) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_speed_is_told_in_the_bits_that_the_version_has() {
        for (megabits, is_half_duplex, medium, old, new) in [
            (100, true, Medium::Copper, 0x84, 0x804),
            (10_000, false, Medium::Other, 0x40, 0x40),
            (25_000, false, Medium::Fibre, 0x100, 0x1400),
            (40_000, false, Medium::Fibre, 0x100, 0x1080),
        ] {
            let speed = Speed { megabits, is_half_duplex, medium };
            let told = [Version::V1_0, Version::V1_3].map(|it| features(speed, Dialect::of(it)));
            assert_eq!(told, [old, new], "{speed:?}");
        }
    }
}

//! One named value in a flow key.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, anyhow, ensure};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::{FRAG_ANY, FRAG_LATER, Field, FlowKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Decimal,
    Hex,
    EtherType,
    Mac,
    Ipv4,
    Ipv6,
    Fragment,
}

const FRAGMENTS: [(&str, u8); 3] =
    [("no", 0), ("first", FRAG_ANY), ("later", FRAG_ANY | FRAG_LATER)];

/// The names go from the lowest bit up.
const TCP_FLAGS: [&str; 9] = ["fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns"];

pub fn fragment_name(value: u128) -> Option<&'static str> {
    FRAGMENTS.iter().find(|(_, bits)| u128::from(*bits) == value).map(|(name, _)| *name)
}

impl Style {
    fn format(self, value: u128) -> String {
        match (self, fragment_name(value)) {
            (Self::Decimal, _) => value.to_string(),
            (Self::EtherType, _) => format!("{value:#06x}"),
            (Self::Mac, _) => MacAddr::from_u64(value as u64).to_string(),
            (Self::Ipv4, _) => Ipv4Addr::from(value as u32).to_string(),
            (Self::Ipv6, _) => Ipv6Addr::from(value).to_string(),
            (Self::Fragment, Some(name)) => name.to_owned(),
            _ if value == 0 => "0".to_owned(),
            _ => format!("{value:#x}"),
        }
    }

    fn of_masks(self) -> Self {
        if matches!(self, Self::Decimal | Self::Fragment) { Self::Hex } else { self }
    }
}

pub fn parse_integer(text: &str) -> Option<u128> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Reads the value of a field of `width` bits. `name` is as the user wrote it.
pub fn parse_value(name: &str, text: &str, width: u32) -> Result<u128> {
    ensure!(!text.contains('/'), "{name}: a trace is of one frame, so give a value without a mask");
    let flag = |flag: &str| TCP_FLAGS.iter().position(|known| known.eq_ignore_ascii_case(flag));
    let word = || match name {
        "tcp_flags" => text.split('|').try_fold(0, |bits, word| Some(bits | 1 << flag(word)?)),
        "frag" | "nw_frag" | "ip_frag" => {
            FRAGMENTS.iter().find(|(word, _)| *word == text).map(|(_, bits)| (*bits).into())
        }
        _ => None,
    };
    let value = match width {
        48 => text.parse().map(|mac: MacAddr| mac.to_u64().into()).map_err(|cause| anyhow!(cause)),
        128 => text.parse::<Ipv6Addr>().map(u128::from).map_err(Into::into),
        32 if text.contains('.') => {
            text.parse::<Ipv4Addr>().map(|address| address.to_bits().into()).map_err(Into::into)
        }
        _ => parse_integer(text)
            .or_else(word)
            .filter(|value| value >> width == 0)
            .with_context(|| format!("{text:?} is not a number of at most {width} bits")),
    };
    value.with_context(|| name.to_owned())
}

/// A field, or a run of its bits.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub name: &'static str,
    pub field: Field,
    bits: u128,
    style: Style,
}

pub const fn whole(name: &'static str, field: Field, style: Style) -> Member {
    part(name, field, u128::MAX, style)
}

pub const fn part(name: &'static str, field: Field, bits: u128, style: Style) -> Member {
    Member { name, field, bits, style }
}

impl Member {
    fn get(&self, key: &FlowKey) -> u128 {
        (self.field.get(key) >> self.bits.trailing_zeros()) & self.max()
    }

    fn max(&self) -> u128 {
        (self.field.all_bits() & self.bits) >> self.bits.trailing_zeros()
    }

    pub fn width(&self) -> u32 {
        self.max().count_ones()
    }

    pub fn set(&self, key: &mut FlowKey, value: u128) {
        self.field.set_masked(key, value << self.bits.trailing_zeros(), self.bits);
    }

    /// `name=value` or `name=value/mask`; nothing if the mask has none of its bits.
    pub fn format(&self, key: &FlowKey, mask: &FlowKey) -> Option<String> {
        let mask = Some(self.get(mask)).filter(|&mask| mask != 0)?;
        let equals = if self.name.is_empty() { "" } else { "=" };
        let mut text = format!("{}{equals}{}", self.name, self.style.format(self.get(key) & mask));
        if mask != self.max() {
            text = format!("{text}/{}", self.style.of_masks().format(mask));
        }
        Some(text)
    }
}

//! One named value in a flow key.

use std::net::{Ipv4Addr, Ipv6Addr};

use troupe_config::MacAddr;
use troupe_messages::flow::{FRAG_ANY, FRAG_LATER, Field, FlowKey};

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

impl Style {
    fn format(self, value: u128) -> String {
        let fragment = FRAGMENTS.iter().find(|(_, bits)| u128::from(*bits) == value);
        match (self, fragment) {
            (Self::Decimal, _) => value.to_string(),
            (Self::EtherType, _) => format!("{value:#06x}"),
            (Self::Mac, _) => MacAddr::from_u64(value as u64).to_string(),
            (Self::Ipv4, _) => Ipv4Addr::from(value as u32).to_string(),
            (Self::Ipv6, _) => Ipv6Addr::from(value).to_string(),
            (Self::Fragment, Some((name, _))) => (*name).to_owned(),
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
        (self.field.get(key) & self.bits) >> self.bits.trailing_zeros()
    }

    fn max(&self) -> u128 {
        (self.field.all_bits() & self.bits) >> self.bits.trailing_zeros()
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

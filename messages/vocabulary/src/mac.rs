//! Ethernet addresses.

use std::fmt;
use std::str::FromStr;

use crate::ids::BridgeId;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddr(pub [u8; 6]);

impl MacAddr {
    pub const ZERO: Self = Self([0; 6]);
    pub const BROADCAST: Self = Self([0xff; 6]);

    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }

    /// Whether a maker assigned it to a device, as opposed to software or an operator.
    pub fn is_factory_set(self) -> bool {
        self.0[0] & 3 == 0 && self != Self::ZERO
    }

    /// IEEE's link-local block, and the addresses of Cisco's and Extreme's link protocols.
    pub fn is_reserved(self) -> bool {
        matches!(
            self.to_u64(),
            0x0180_c200_0000..=0x0180_c200_000f
                | 0x0100_0c00_0000
                | 0x0100_0ccc_ccc0..=0x0100_0ccc_ccc7
                | 0x0100_0ccc_cccc..=0x0100_0ccc_cccd
                | 0x0100_0ccd_cdcd
                | 0x00e0_2b00_0000
                | 0x00e0_2b00_0004
                | 0x00e0_2b00_0006
        )
    }

    pub fn to_u64(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_be_bytes([0, 0, a, b, c, d, e, f])
    }

    /// Takes the low 48 bits.
    pub fn from_u64(value: u64) -> Self {
        let [_, _, octets @ ..] = value.to_be_bytes();
        Self(octets)
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Debug for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl FromStr for MacAddr {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let octet = |part: &str| {
            let is_hex = part.len() <= 2 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
            u8::from_str_radix(part, 16).ok().filter(|_| is_hex)
        };
        let octets: Option<Vec<u8>> = text.split([':', '-']).map(octet).collect();
        octets
            .and_then(|octets| octets.try_into().ok())
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a MAC address such as 02:00:00:00:00:01"))
    }
}

/// An address in a MAC table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacKey {
    pub bridge: BridgeId,
    pub vlan: u16,
    pub mac: MacAddr,
}

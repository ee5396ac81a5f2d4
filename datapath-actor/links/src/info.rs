//! What the kernel reports of one device.
//!
//! Only the attributes that troupe needs are read. rtnetlink's own parser discards a whole message
//! for one that it dislikes, such as an alias that is not UTF-8.

use troupe_vocabulary::MacAddr;

use crate::netlink::{attribute, number};

/// The size of `struct ifinfomsg`.
pub(crate) const HEADER_LEN: usize = 16;

#[derive(Debug, Default)]
pub struct LinkInfo {
    pub ifindex: u32,
    pub name: String,
    pub alias: String,
    /// The driver, such as `veth`. Empty for a physical device.
    pub kind: String,
    flags: u32,
    pub is_ethernet: bool,
    pub mac: Option<MacAddr>,
    pub mtu: u32,
    /// The bridge, bond or datapath that has its frames.
    pub master: Option<u32>,
    pub group: u32,
    pub statistics: LinkStatistics,
}

/// Counted since the device was made.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkStatistics {
    pub rx_errors: u64,
    pub tx_errors: u64,
    pub rx_dropped: u64,
    pub tx_dropped: u64,
    pub rx_crc_errors: u64,
    pub tx_carrier_errors: u64,
    pub carrier_changes: u32,
}

impl LinkInfo {
    /// Reads the payload of an `RTM_NEWLINK`.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = payload.split_first_chunk::<HEADER_LEN>()?;
        let get = |kind| attribute(attributes, kind);
        let word = |kind| get(kind).and_then(number);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned();
        let kind = get(libc::IFLA_LINKINFO).and_then(|info| attribute(info, libc::IFLA_INFO_KIND));
        let (counters, _) = get(libc::IFLA_STATS64).unwrap_or_default().as_chunks();
        // The indexes are those of `struct rtnl_link_stats64`.
        let counter = |index| counters.get(index).copied().map_or(0, u64::from_ne_bytes);
        Some(Self {
            ifindex: number(&header[4..])?,
            name: text(get(libc::IFLA_IFNAME)?),
            alias: get(libc::IFLA_IFALIAS).map(text).unwrap_or_default(),
            kind: kind.map(text).unwrap_or_default(),
            flags: number(&header[8..])?,
            is_ethernet: u16::from_ne_bytes([header[2], header[3]]) == libc::ARPHRD_ETHER,
            mac: get(libc::IFLA_ADDRESS).and_then(|it| it.try_into().ok()).map(MacAddr),
            mtu: word(libc::IFLA_MTU).unwrap_or(0),
            master: word(libc::IFLA_MASTER),
            group: word(libc::IFLA_GROUP).unwrap_or(0),
            statistics: LinkStatistics {
                rx_errors: counter(4),
                tx_errors: counter(5),
                rx_dropped: counter(6),
                tx_dropped: counter(7),
                rx_crc_errors: counter(12),
                tx_carrier_errors: counter(17),
                carrier_changes: word(libc::IFLA_CARRIER_CHANGES).unwrap_or(0),
            },
        })
    }

    /// Takes an `IFF_` constant.
    pub fn has_flag(&self, flag: i32) -> bool {
        self.flags & flag.cast_unsigned() != 0
    }
}

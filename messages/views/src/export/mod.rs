//! What each bridge exports, and where its measurements gather.

mod label;
mod usage;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwapOption;
use imbl::OrdMap;

pub use label::{Exit, FlowLabel, ForwardingPath, SampleCookie};
pub use usage::{Usage, UsageQueue};

use super::Iface;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExportProtocol {
    Sflow,
    Netflow,
    Ipfix,
}

impl ExportProtocol {
    pub const ALL: [Self; 3] = [Self::Sflow, Self::Netflow, Self::Ipfix];

    pub fn label(self) -> &'static str {
        match self {
            Self::Sflow => "sflow",
            Self::Netflow => "netflow",
            Self::Ipfix => "ipfix",
        }
    }

    /// What this protocol's records call an interface. It fits in 24 bits.
    pub fn number(self, iface: &Iface) -> u32 {
        /// From here up are the interfaces that have no device in our namespace.
        const DEVICELESS: u32 = 1 << 23;
        match (self, iface.link().map_or(0, |link| link.ifindex)) {
            (Self::Netflow, _) => iface.ofport & 0xffff,
            (_, ifindex @ 1..DEVICELESS) => ifindex,
            _ => DEVICELESS + iface.id.0,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct ExportStatus {
    /// Only the bridges that export are here.
    pub bridges: OrdMap<BridgeId, Vec<Export>>,
}

impl ExportStatus {
    pub fn of(&self, bridge: BridgeId) -> &[Export] {
        self.bridges.get(&bridge).map_or(&[], Vec::as_slice)
    }

    pub fn find(&self, bridge: BridgeId, protocol: ExportProtocol) -> Option<&Export> {
        self.of(bridge).iter().find(|export| export.protocol == protocol)
    }

    /// Counts samples that were shed on their way to the actor.
    pub fn count_shed(&self, cookies: &[u128]) {
        let cookies = cookies.iter().filter_map(|&bits| SampleCookie::unpack(bits));
        for export in cookies.filter_map(|cookie| self.find(cookie.bridge, cookie.protocol)) {
            export.counters.usage.lost.fetch_add(1, Relaxed);
        }
    }
}

/// One protocol of one bridge.
#[derive(Clone, Debug)]
pub struct Export {
    pub protocol: ExportProtocol,
    /// One frame in this many.
    pub sampling: u32,
    pub collectors: Vec<Arc<Collector>>,
    pub counters: Arc<ExportCounters>,
}

impl Export {
    /// Whether frames are shown to the actor, as opposed to being counted where they pass.
    pub fn takes_samples(&self) -> bool {
        self.protocol == ExportProtocol::Sflow || self.sampling > 1
    }
}

/// It outlasts changes of settings and panics, so sequence numbers and uptime run on.
#[derive(Debug)]
pub struct ExportCounters {
    pub started: Time,
    pub usage: UsageQueue,
    pub records: AtomicU64,
    pub datagrams: AtomicU64,
    pub cached_flows: AtomicU64,
    pub cache_overflows: AtomicU64,
}

impl ExportCounters {
    pub fn new(usage: UsageQueue, started: Time) -> Self {
        let [records, datagrams, cached_flows, cache_overflows] = Default::default();
        Self { started, usage, records, datagrams, cached_flows, cache_overflows }
    }
}

#[derive(Debug)]
pub struct Collector {
    pub address: SocketAddr,
    pub datagrams: AtomicU64,
    pub errors: AtomicU64,
    pub last_error: ArcSwapOption<String>,
}

impl Collector {
    pub fn new(address: SocketAddr) -> Self {
        let [datagrams, errors] = Default::default();
        Self { address, datagrams, errors, last_error: ArcSwapOption::empty() }
    }
}

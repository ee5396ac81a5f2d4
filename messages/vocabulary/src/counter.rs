//! How statistics flow back: whoever sees traffic adds it to lock-free counters that the owner of
//! the rule, address or bucket reads.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::time::Time;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

impl Traffic {
    pub fn one(bytes: usize) -> Self {
        Self { packets: 1, bytes: bytes as u64 }
    }

    /// What was added since the reading `earlier`.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            packets: self.packets.saturating_sub(earlier.packets),
            bytes: self.bytes.saturating_sub(earlier.bytes),
        }
    }
}

/// Something that is credited with the traffic of the flows that used it.
pub trait Account: Debug + Send + Sync {
    fn credit(&self, traffic: Traffic, now: Time);
}

pub type SharedAccount = Arc<dyn Account>;

#[derive(Debug, Default)]
pub struct Counter {
    packets: AtomicU64,
    bytes: AtomicU64,
    last_used: AtomicU64,
}

impl Counter {
    pub fn traffic(&self) -> Traffic {
        Traffic { packets: self.packets.load(Relaxed), bytes: self.bytes.load(Relaxed) }
    }

    /// `Time(0)` until the first credit.
    pub fn last_used(&self) -> Time {
        Time(self.last_used.load(Relaxed))
    }
}

impl Account for Counter {
    fn credit(&self, traffic: Traffic, now: Time) {
        self.packets.fetch_add(traffic.packets, Relaxed);
        self.bytes.fetch_add(traffic.bytes, Relaxed);
        self.last_used.fetch_max(now.0, Relaxed);
    }
}

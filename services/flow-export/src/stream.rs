//! The datagrams of one protocol of one bridge, and what their headers count.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use troupe_views::ExportCounters;
use troupe_vocabulary::time::Time;

/// Crosses an Ethernet path in one piece, also inside IPv6 and a tunnel.
pub const MAX_DATAGRAM: usize = 1400;

/// One instant on both clocks.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time: Time,
    pub since_epoch: Duration,
}

impl Moment {
    pub fn now() -> Self {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { time: Time::now(), since_epoch }
    }

    pub fn epoch_millis(self, earlier: Time) -> u64 {
        self.since_epoch.saturating_sub(self.time - earlier).as_millis() as u64
    }
}

/// All of its numbers wrap, as the protocols say.
pub struct Stream {
    pub counters: Arc<ExportCounters>,
    pub queue: VecDeque<Vec<u8>>,
}

impl Stream {
    pub fn new(counters: Arc<ExportCounters>) -> Self {
        Self { counters, queue: VecDeque::new() }
    }

    pub fn uptime_millis(&self, at: Time) -> u32 {
        (at - self.counters.started).as_millis() as u32
    }

    pub fn records(&self) -> u32 {
        self.counters.records.load(Relaxed) as u32
    }

    pub fn datagrams(&self) -> u32 {
        self.counters.datagrams.load(Relaxed) as u32
    }

    pub fn push(&mut self, datagram: Vec<u8>, records: usize) {
        self.counters.records.fetch_add(records as u64, Relaxed);
        self.counters.datagrams.fetch_add(1, Relaxed);
        self.queue.push_back(datagram);
    }
}

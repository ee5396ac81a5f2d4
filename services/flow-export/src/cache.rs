//! Sums each flow's traffic until its record is due.

use std::time::Duration;

use foldhash::HashMap;
use troupe_views::{FlowLabel, Usage};
use troupe_vocabulary::time::Time;

/// Routers' usual default.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
const SCAN_INTERVAL: Duration = Duration::from_secs(1);

/// Why a flow ended. The numbers are those of IPFIX's `flowEndReason`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Idle = 1,
    Active = 2,
    Forced = 4,
    CacheFull = 5,
}

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub label: FlowLabel,
    pub usage: Usage,
    pub end: End,
}

impl Record {
    /// The bytes from the IP header on.
    pub fn ip_bytes(&self) -> u64 {
        let traffic = self.usage.traffic;
        traffic.bytes.saturating_sub(traffic.packets.saturating_mul(self.label.framing.into()))
    }
}

pub struct FlowCache {
    active_timeout: Duration,
    capacity: usize,
    flows: HashMap<FlowLabel, Usage>,
    next_scan: Time,
    pub due: Vec<Record>,
}

impl FlowCache {
    pub fn new(active_timeout: Duration, capacity: usize) -> Self {
        let (flows, next_scan, due) = Default::default();
        Self { active_timeout, capacity, flows, next_scan, due }
    }

    pub fn len(&self) -> usize {
        self.flows.len()
    }

    /// A flow that finds no room is due at once, so a full cache loses nothing.
    pub fn add(&mut self, label: FlowLabel, usage: Usage) {
        if let Some(known) = self.flows.get_mut(&label) {
            known.merge(usage);
        } else if self.active_timeout.is_zero() || self.capacity == 0 {
            self.due.push(Record { label, usage, end: End::Active });
        } else if self.flows.len() >= self.capacity {
            self.due.push(Record { label, usage, end: End::CacheFull });
        } else {
            self.flows.insert(label, usage);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        (!self.flows.is_empty()).then_some(self.next_scan)
    }

    pub fn expire(&mut self, now: Time) {
        if now < self.next_scan {
            return;
        }
        self.next_scan = now + SCAN_INTERVAL;
        let active_timeout = self.active_timeout;
        self.end_flows(|usage| {
            let is_idle = now - usage.last >= IDLE_TIMEOUT;
            let is_old = now - usage.first >= active_timeout;
            is_idle.then_some(End::Idle).or(is_old.then_some(End::Active))
        });
    }

    pub fn end_all(&mut self) {
        self.end_flows(|_| Some(End::Forced));
    }

    fn end_flows(&mut self, reason: impl Fn(&Usage) -> Option<End>) {
        self.flows.retain(|&label, &mut usage| {
            reason(&usage).map(|end| self.due.push(Record { label, usage, end })).is_none()
        });
        if self.flows.is_empty() {
            self.flows.shrink_to_fit();
        }
    }
}

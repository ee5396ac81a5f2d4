//! Traffic on its way from the handlers and installers to the flow exporter.

use std::sync::atomic::{
    AtomicU64, AtomicUsize,
    Ordering::{AcqRel, Relaxed},
};

use crossbeam_channel::{Receiver, Sender};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::time::Time;

use super::FlowLabel;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    pub traffic: Traffic,
    pub first: Time,
    pub last: Time,
}

impl Usage {
    pub fn at(now: Time, traffic: Traffic) -> Self {
        Self { traffic, first: now, last: now }
    }

    pub fn merge(&mut self, other: Self) {
        self.traffic.packets = self.traffic.packets.saturating_add(other.traffic.packets);
        self.traffic.bytes = self.traffic.bytes.saturating_add(other.traffic.bytes);
        (self.first, self.last) = (self.first.min(other.first), self.last.max(other.last));
    }
}

/// A lock-free queue. The exporter alone adds its entries up, so it cannot stall forwarding.
pub struct UsageQueue {
    sender: Sender<(FlowLabel, Usage)>,
    receiver: Receiver<(FlowLabel, Usage)>,
    /// The channel is unbounded because a bounded one would take all of its memory at once.
    len: AtomicUsize,
    wake_exporter: Box<dyn Fn() + Send + Sync>,
    /// Frames that found the queue full, and samples that were shed.
    pub lost: AtomicU64,
}

impl UsageQueue {
    /// Above what one sweep of a cache of the default size can credit.
    pub const CAPACITY: usize = 400_000;

    /// `wake_exporter` is called for the first entry after each [`Self::drain`].
    pub fn new(wake_exporter: impl Fn() + Send + Sync + 'static) -> Self {
        let ((sender, receiver), (len, lost)) =
            (crossbeam_channel::unbounded(), Default::default());
        Self { sender, receiver, len, wake_exporter: Box::new(wake_exporter), lost }
    }

    pub fn add(&self, label: &FlowLabel, usage: Usage) {
        if self.len.load(Relaxed) >= Self::CAPACITY {
            self.lost.fetch_add(usage.traffic.packets, Relaxed);
            return;
        }
        _ = self.sender.send((*label, usage));
        if self.len.fetch_add(1, AcqRel) == 0 {
            (self.wake_exporter)();
        }
    }

    pub fn drain(&self) -> impl Iterator<Item = (FlowLabel, Usage)> {
        self.receiver.try_iter().take(self.len.swap(0, AcqRel))
    }
}

impl std::fmt::Debug for UsageQueue {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "UsageQueue({})", self.len.load(Relaxed))
    }
}

//! Traffic on its way from the handlers and installers to the flow cache.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use super::FlowLabel;
use crate::actor::Mailbox;
use crate::counter::Traffic;
use crate::mail::ExportMessage;
use crate::time::Time;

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

/// Unlike a queue, it grows with the flows and not with their frames. The actor holds the lock only
/// to swap the table for an empty one, so it cannot stall forwarding.
#[derive(Debug)]
pub struct Tally {
    flows: Mutex<HashMap<FlowLabel, Usage>>,
    actor: Mailbox<ExportMessage>,
    /// Frames that found the tally full, and samples that were shed.
    pub lost: AtomicU64,
}

impl Tally {
    /// Above what one sweep of a cache of the default size can credit.
    pub const MAX_FLOWS: usize = 400_000;

    pub fn new(actor: Mailbox<ExportMessage>) -> Self {
        Self { flows: Mutex::default(), actor, lost: AtomicU64::new(0) }
    }

    pub fn add(&self, label: &FlowLabel, usage: Usage) {
        let mut flows = self.flows();
        let count = flows.len();
        match flows.get_mut(label) {
            Some(known) => known.merge(usage),
            None if count < Self::MAX_FLOWS => _ = flows.insert(*label, usage),
            None => _ = self.lost.fetch_add(usage.traffic.packets, Relaxed),
        }
        drop(flows);
        if count == 0 {
            // One for each `take`, which bounds them.
            drop(self.actor.send(ExportMessage::Tallied));
        }
    }

    pub fn take(&self) -> HashMap<FlowLabel, Usage> {
        std::mem::take(&mut self.flows())
    }

    fn flows(&self) -> MutexGuard<'_, HashMap<FlowLabel, Usage>> {
        self.flows.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

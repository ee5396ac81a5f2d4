//! Keeps the datapath's flows and the installer's record of them in step.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use metrics::Counter;
use troupe_datapath::{FlowId, FlowOp, FlowOutcome, FlowTable};
use troupe_mail::{AdmittedFlow, CachedFlow};
use troupe_pipeline::{Input, Mode, Translation};
use troupe_views::{Snapshot, Views};
use troupe_vocabulary::flow::{FlowKey, FlowMask};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use super::index::Slot;
use super::metrics::Metrics;
use super::table::{Flow, Table, Verdict};

/// Misses that were queued before a flow went in are read within about this time.
const MISSES_IN_FLIGHT: Duration = Duration::from_millis(200);

/// One installer's part of the daemon's count of flows. It outlives a panic of the installer.
#[derive(Clone, Default)]
pub struct Share {
    pub total: Arc<AtomicUsize>,
    pub ours: Arc<AtomicUsize>,
}

impl Share {
    /// Returns the new total.
    fn set(&self, count: usize) -> usize {
        let change = count.wrapping_sub(self.ours.swap(count, SeqCst));
        self.total.fetch_add(change, SeqCst).wrapping_add(change)
    }
}

/// What revalidation does to a flow in the datapath.
enum Update {
    /// Only the record changes.
    Keep(Verdict),
    /// Its traffic so far is credited under the old verdict first.
    Recount(Verdict),
    Modify(Verdict),
    Delete,
}

pub struct Cache {
    pub table: Table,
    pub metrics: Metrics,
    datapath: Box<dyn FlowTable>,
    views: Views,
    share: Share,
    translation: Translation,
    hashers: [foldhash::quality::RandomState; 2],
    failure_logged: Option<Time>,
}

impl Cache {
    pub fn new(datapath: Box<dyn FlowTable>, views: Views, share: Share) -> Self {
        Self {
            table: Table::default(),
            metrics: Metrics::new(),
            datapath,
            views,
            share,
            translation: Translation::default(),
            hashers: Default::default(),
            failure_logged: None,
        }
    }

    /// The flows of all installers.
    pub fn total_flows(&self) -> usize {
        self.share.total.load(SeqCst)
    }

    pub fn views(&self) -> &Views {
        &self.views
    }

    pub fn install(&mut self, admitted: Vec<AdmittedFlow>, clock: impl Fn() -> Time) {
        // Counted before the views are loaded: see `Installers::flows`.
        let others = self.share.set(self.table.len() + admitted.len()) - admitted.len();
        let (views, now) = (self.views.snapshot(), clock());
        let room = views.topology.daemon.flow_limit.saturating_sub(others);
        let mut accepted: Vec<(Flow, Verdict, Time)> = Vec::new();
        for AdmittedFlow { key, mask, context, missed } in admitted {
            let Some(id) = self.unused_id(&key, &mask, missed) else {
                self.metrics.refused_duplicate.increment(1);
                continue;
            };
            if accepted.len() >= room {
                self.metrics.refused_limit.increment(1);
            } else if let Some(verdict) = self.judge(&views, &key, &mask, now) {
                let mask = self.table.share_mask(&mask);
                accepted.push((Flow::new(id, key, mask, context, now), verdict, missed));
            } else {
                self.metrics.refused_stale.increment(1);
            }
        }

        let ops: Vec<_> = accepted.iter().map(|(flow, v, _)| FlowOp::Add(flow.spec(v))).collect();
        let (outcomes, now) = (self.datapath.apply(&ops), clock());
        for ((flow, verdict, missed), outcome) in accepted.into_iter().zip(outcomes) {
            match outcome {
                FlowOutcome::Done(_) => {
                    self.metrics.installs.increment(1);
                    self.metrics.setup_seconds.record(now - missed);
                    self.table.insert(Flow { verdict: Some(verdict), ..flow });
                }
                FlowOutcome::Exists => self.metrics.refused_duplicate.increment(1),
                refusal => {
                    self.metrics.refused_datapath.increment(1);
                    self.log_failure(&refusal, now);
                }
            }
        }
        self.share.set(self.table.len());
    }

    /// Records the datapath's flows from the inputs that `is_ours`, as yet without verdicts, and
    /// leaves the flows from other inputs to their new installer.
    pub fn adopt(&mut self, is_ours: impl Fn(IfaceId) -> bool, now: Time) {
        let theirs = self.table.iter().filter(|(_, flow)| !is_ours(flow.key.iface()));
        let theirs: Vec<Slot> = theirs.map(|(slot, _)| slot).collect();
        self.read(&theirs, now);
        theirs.into_iter().for_each(|slot| self.table.remove(slot));
        let found = self.datapath.existing().unwrap_or_else(|error| {
            tracing::error!("cannot read the datapath's flows: {error}");
            Vec::new()
        });
        for found in found.into_iter().filter(|found| is_ours(found.key.iface())) {
            if self.table.slot_of(found.id).is_none() {
                let mask = self.table.share_mask(&found.mask);
                let flow = Flow::new(found.id, found.key, mask, found.context, now);
                self.table.insert(Flow { traffic: found.traffic, ..flow });
            }
        }
        self.share.set(self.table.len());
    }

    /// Makes the datapath agree with the present views about these flows.
    pub fn revalidate(&mut self, slots: &[Slot], now: Time) {
        let views = self.views.snapshot();
        let fates: Vec<(Slot, Update)> =
            slots.iter().filter_map(|&slot| Some((slot, self.fate(&views, slot, now)?))).collect();
        self.metrics.revalidations.increment(fates.len() as u64);

        let ops = fates.iter().filter_map(|(slot, fate)| {
            let flow = self.table.get(*slot)?;
            let (id, input) = (flow.id, flow.key.iface());
            match fate {
                Update::Keep(_) => None,
                Update::Recount(_) => Some(FlowOp::Read { id, input }),
                Update::Modify(verdict) => Some(FlowOp::Modify(flow.spec(verdict))),
                Update::Delete => Some(FlowOp::Delete { id, input }),
            }
        });
        let mut outcomes = self.datapath.apply(&ops.collect::<Vec<_>>()).into_iter();

        let mut unfit = Vec::new();
        for (slot, fate) in fates {
            let outcome = if matches!(fate, Update::Keep(_)) { None } else { outcomes.next() };
            if let Some(FlowOutcome::Done(total)) = outcome {
                self.table.record(slot, total, &views.topology, now);
            }
            match (fate, outcome) {
                (Update::Keep(verdict), _)
                | (
                    Update::Recount(verdict) | Update::Modify(verdict),
                    Some(FlowOutcome::Done(_)),
                ) => {
                    self.table.set_verdict(slot, verdict);
                }
                (Update::Delete, Some(FlowOutcome::Done(_) | FlowOutcome::NotFound)) => {
                    self.metrics.removed_invalid.increment(1);
                    self.table.remove(slot);
                }
                _ => unfit.push(slot),
            }
        }
        self.remove(&unfit, |metrics| &metrics.removed_invalid, now);
    }

    /// Deletes flows, crediting their last traffic.
    pub fn remove(&mut self, slots: &[Slot], reason: fn(&Metrics) -> &Counter, now: Time) {
        for (slot, outcome) in self.read_by(slots, |id, input| FlowOp::Delete { id, input }, now) {
            // After a failure the flow may still be there, so the next sweep must find its record.
            if !matches!(outcome, FlowOutcome::Failed(_)) {
                reason(&self.metrics).increment(1);
                self.table.remove(slot);
            }
        }
        self.share.set(self.table.len());
    }

    /// Credits these flows' traffic, and forgets those that somebody else has deleted.
    pub fn read(&mut self, slots: &[Slot], now: Time) {
        for (slot, outcome) in self.read_by(slots, |id, input| FlowOp::Read { id, input }, now) {
            if matches!(outcome, FlowOutcome::NotFound) {
                self.metrics.removed_vanished.increment(1);
                self.table.remove(slot);
            }
        }
        self.share.set(self.table.len());
    }

    /// Credits the next part of a dump. True at its end.
    pub fn dump_step(&mut self, now: Time) -> bool {
        let (table, topology) = (&mut self.table, self.views.topology.load());
        let ended = self.datapath.dump_step(&mut |id, total| {
            if let Some(slot) = table.slot_of(id) {
                table.record(slot, total, &topology, now);
            }
        });
        ended.unwrap_or_else(|error| {
            self.log_failure(&FlowOutcome::Failed(error), now);
            true
        })
    }

    pub fn list(&self, now: Time) -> Vec<CachedFlow> {
        let describe = |(_, flow): (Slot, &Flow)| {
            let verdict = flow.verdict.as_ref()?;
            Some(CachedFlow {
                key: flow.key,
                mask: Arc::clone(&flow.mask),
                actions: Arc::clone(&verdict.actions),
                drop: verdict.drop,
                traffic: flow.traffic,
                idle: (flow.traffic.packets > 0).then(|| now - flow.last_active),
            })
        };
        self.table.iter().filter_map(describe).collect()
    }

    /// Runs an operation that reports totals on each flow, and credits them.
    fn read_by(
        &mut self,
        slots: &[Slot],
        op: fn(FlowId, IfaceId) -> FlowOp<'static>,
        now: Time,
    ) -> Vec<(Slot, FlowOutcome)> {
        let flows = slots.iter().filter_map(|&slot| Some((slot, self.table.get(slot)?)));
        let (slots, ops): (Vec<Slot>, Vec<FlowOp<'_>>) =
            flows.map(|(slot, flow)| (slot, op(flow.id, flow.key.iface()))).unzip();
        let outcomes: Vec<_> = slots.into_iter().zip(self.datapath.apply(&ops)).collect();
        let topology = self.views.topology.load();
        for (slot, outcome) in &outcomes {
            match outcome {
                FlowOutcome::Done(total) => self.table.record(*slot, *total, &topology, now),
                other => self.log_failure(other, now),
            }
        }
        outcomes
    }

    /// `None` if the flow is cached already.
    fn unused_id(&self, key: &FlowKey, mask: &FlowMask, missed: Time) -> Option<FlowId> {
        let id_of = |key: &FlowKey| {
            let [high, low] =
                self.hashers.each_ref().map(|h| h.hash_one((key.words(), mask.words())));
            FlowId(u128::from(high) << 64 | u128::from(low))
        };
        let id = id_of(&key.masked(mask));
        let Some(twin) = self.table.slot_of(id).and_then(|slot| self.table.get(slot)) else {
            return Some(id);
        };
        // A miss long after its flow went in means that the datapath matches on more than we
        // asked for, or has lost the flow. It refuses this second one if neither is so.
        let exact = id_of(key);
        (missed - twin.installed > MISSES_IN_FLIGHT && self.table.slot_of(exact).is_none())
            .then_some(exact)
    }

    /// `None` unless one cacheable verdict holds for every frame that fits `mask`.
    fn judge(
        &mut self,
        views: &Snapshot,
        key: &FlowKey,
        mask: &FlowMask,
        now: Time,
    ) -> Option<Verdict> {
        let translation = &mut self.translation;
        troupe_pipeline::translate(views, Input::of_key(key, now, Mode::Revalidate), translation);
        // Its interface is gone, and the number may be given to another.
        let is_orphan = !views.topology.ifaces.get(&key.iface()).is_some_and(|i| i.is_attached());
        (translation.slow.is_none() && !is_orphan && mask.contains(&translation.mask))
            .then(|| self.table.verdict_of(translation, views.topology.mtu_changes))
    }

    fn fate(&mut self, views: &Snapshot, slot: Slot, now: Time) -> Option<Update> {
        let (key, mask) = self.table.get(slot).map(|flow| (flow.key, Arc::clone(&flow.mask)))?;
        let Some(new) = self.judge(views, &key, &mask, now) else { return Some(Update::Delete) };
        Some(match &self.table.get(slot)?.verdict {
            Some(old) if old.mtu_changes != new.mtu_changes => Update::Modify(new),
            Some(old) if old.actions == new.actions && old.counts_like(&new) => Update::Keep(new),
            Some(old) if old.actions == new.actions => Update::Recount(new),
            _ => Update::Modify(new),
        })
    }

    fn log_failure(&mut self, outcome: &FlowOutcome, now: Time) {
        let FlowOutcome::Failed(error) = outcome else { return };
        if self.failure_logged.is_none_or(|last| now - last >= Duration::from_secs(10)) {
            self.failure_logged = Some(now);
            tracing::warn!("{error}");
        }
    }
}

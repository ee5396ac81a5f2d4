//! The periodic pass that collects the flows' statistics and expires idle flows.

use std::time::Duration;

use troupe_runtime::Reply;
use troupe_vocabulary::time::Time;

use super::SLICE;
use super::cache::Cache;
use super::index::Slot;

/// How far ages and idle times can lag when nobody asks for a collection.
const INTERVAL: Duration = Duration::from_millis(500);
/// With many flows the pause is this many times the last pass, which caps the sweep's share of a core.
const PAUSE_PER_PASS: u32 = 4;
/// A full cache keeps only the flows that were used this recently.
const MAX_IDLE_WHEN_FULL: Duration = Duration::from_secs(1);

enum Stage {
    Dumping,
    /// A dump can skip flows, so these are read one by one.
    Reading(Vec<Slot>),
    Expiring {
        idle: Vec<Slot>,
        excess: Vec<Slot>,
    },
}

struct Pass {
    started: Time,
    stage: Stage,
    waiting: Vec<Reply<()>>,
}

#[derive(Default)]
pub struct Sweep {
    pass: Option<Pass>,
    /// They need a pass that starts after they asked.
    waiting: Vec<Reply<()>>,
    next_pass: Time,
}

impl Sweep {
    pub fn collect(&mut self, done: Reply<()>) {
        self.waiting.push(done);
    }

    /// When `step` next has work.
    pub fn deadline(&self, cache: &Cache) -> Option<Time> {
        if self.pass.is_some() || !self.waiting.is_empty() {
            return Some(Time(0));
        }
        (cache.table.len() > 0).then_some(self.next_pass)
    }

    pub fn step(&mut self, cache: &mut Cache, now: Time) {
        let pass = self.pass.get_or_insert_with(|| Pass {
            started: now,
            stage: Stage::Dumping,
            waiting: std::mem::take(&mut self.waiting),
        });
        if matches!(pass.stage, Stage::Dumping) {
            if !cache.dump_step(now) {
                return;
            }
            let skipped = cache.table.iter().filter(|(_, flow)| flow.last_read < pass.started);
            pass.stage = Stage::Reading(skipped.map(|(slot, _)| slot).collect());
        }
        if let Stage::Reading(skipped) = &mut pass.stage {
            cache.read(&take_slice(skipped), now);
            if !skipped.is_empty() {
                return;
            }
            pass.waiting.drain(..).for_each(|done| _ = done.send(()));
            pass.stage = choose_victims(cache, pass.started);
        }
        if let Stage::Expiring { idle, excess } = &mut pass.stage {
            // A slot may have gone to a new flow since it was chosen.
            let still_old = |slots: &mut Vec<Slot>, cache: &Cache| {
                let mut slice = take_slice(slots);
                slice.retain(|&slot| {
                    cache.table.get(slot).is_some_and(|f| f.installed <= pass.started)
                });
                slice
            };
            cache.remove(&still_old(idle, cache), |metrics| &metrics.removed_idle, now);
            cache.remove(&still_old(excess, cache), |metrics| &metrics.removed_limit, now);
            if idle.is_empty() && excess.is_empty() {
                cache.table.tidy();
                self.next_pass = now + INTERVAL.max((now - pass.started) * PAUSE_PER_PASS);
                self.pass = None;
            }
        }
    }
}

fn take_slice(slots: &mut Vec<Slot>) -> Vec<Slot> {
    slots.split_off(slots.len().saturating_sub(SLICE))
}

fn choose_victims(cache: &Cache, pass_started: Time) -> Stage {
    let topology = cache.views().topology.load();
    let (settings, total) = (&topology.daemon, cache.total_flows());
    let is_full = total >= settings.flow_limit;
    let max_idle = settings.max_idle.min(if is_full { MAX_IDLE_WHEN_FULL } else { Duration::MAX });
    let flows_that_are = |idle: bool| {
        let flows = cache.table.iter();
        let flows = flows.filter(move |(_, f)| (pass_started - f.last_active >= max_idle) == idle);
        flows.map(|(slot, _)| slot)
    };
    let idle: Vec<Slot> = flows_that_are(true).collect();
    // Only after the limit was lowered. Each installer gives up its proportion.
    let over = total.saturating_sub(idle.len()).saturating_sub(settings.flow_limit);
    let ours = (over * cache.table.len()).div_ceil(total.max(1));
    Stage::Expiring { excess: flows_that_are(false).take(ours).collect(), idle }
}

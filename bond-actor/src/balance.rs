//! Measuring the buckets' loads, and planning which member each should be on.

use std::cmp::Reverse;
use std::time::Duration;

use troupe_config::RebalanceSettings;
use troupe_views::{BUCKETS, Bucket};
use troupe_vocabulary::ids::IfaceId;

/// A bucket, and the member that it is to be on.
pub type Move = (u8, IfaceId);

/// Takes any move that brings two members closer.
const EVEN_OUT: RebalanceSettings = RebalanceSettings {
    interval: Duration::ZERO,
    min_gap_bps: 0,
    min_gap_percent: 0.0,
    min_ratio_gain: 0.0,
};

/// Folds the traffic of the last `elapsed` into each bucket's load. Steady traffic converges on
/// its true rate however unevenly it is sampled.
pub fn sample(buckets: &mut [Bucket; BUCKETS], elapsed: Duration, half_life: Duration) {
    let kept = 0.5_f64.powf(elapsed.div_duration_f64(half_life));
    for bucket in buckets {
        let bytes = bucket.sent.traffic().bytes;
        let rate = bytes.saturating_sub(bucket.sampled_bytes) as f64 * 8.0 / elapsed.as_secs_f64();
        bucket.load_bps = (bucket.load_bps as f64 * kept + rate * (1.0 - kept)) as u64;
        bucket.sampled_bytes = bytes;
    }
}

/// A scratch copy of the buckets, in which a member is an index into the enabled ones.
pub struct Plan<'a> {
    buckets: &'a [Bucket; BUCKETS],
    enabled: &'a [IfaceId],
    owners: [Option<usize>; BUCKETS],
    loads: Vec<u64>,
}

impl<'a> Plan<'a> {
    /// `None` if there is no member to plan for.
    pub fn new(buckets: &'a [Bucket; BUCKETS], enabled: &'a [IfaceId]) -> Option<Self> {
        let loads = vec![0; enabled.len()];
        let mut plan = Self { buckets, enabled, owners: [None; BUCKETS], loads };
        for (number, bucket) in buckets.iter().enumerate() {
            if let Some(owner) = enabled.iter().position(|&iface| Some(iface) == bucket.member) {
                plan.give(number, owner);
            }
        }
        (!enabled.is_empty()).then_some(plan)
    }

    /// Finds a member for each bucket that has no enabled one, and moves no other.
    pub fn place_orphans(&mut self) {
        let mut orphans: Vec<_> = (0..BUCKETS).filter(|&n| self.owners[n].is_none()).collect();
        orphans.sort_by_key(|&number| Reverse(self.buckets[number].load_bps));
        for number in orphans {
            let is_idle = self.buckets[number].load_bps == 0;
            self.give(number, if is_idle { self.home(number) } else { self.lightest() });
        }
    }

    /// Gives a new member its share of the load, however light, and of the load to come.
    pub fn share(&mut self) {
        for number in (0..BUCKETS).filter(|&number| self.buckets[number].load_bps == 0) {
            self.give(number, self.home(number));
        }
        self.rebalance(&EVEN_OUT);
    }

    pub fn rebalance(&mut self, rules: &RebalanceSettings) {
        for _ in 0..BUCKETS {
            let light = self.lightest();
            let mut heaviest_first: Vec<_> = (0..self.enabled.len()).collect();
            heaviest_first.sort_by_key(|&member| Reverse(self.loads[member]));
            let shift = |heavy| self.bucket_to_shift(heavy, light, rules);
            let Some(number) = heaviest_first.into_iter().find_map(shift) else { return };
            self.give(number, light);
        }
    }

    pub fn moves(&self) -> Vec<Move> {
        let wanted = self.owners.iter().map(|owner| owner.map(|index| self.enabled[index]));
        let differing = (0..=u8::MAX).zip(self.buckets).zip(wanted);
        differing
            .filter_map(|((number, bucket), to)| {
                to.filter(|_| to != bucket.member).map(|to| (number, to))
            })
            .collect()
    }

    /// The bucket that leaves the two members closest, if the rules allow a move at all.
    fn bucket_to_shift(&self, from: usize, to: usize, rules: &RebalanceSettings) -> Option<usize> {
        let (heavy, light) = (self.loads[from], self.loads[to]);
        let gap = heavy.saturating_sub(light);
        if gap < rules.min_gap_bps || (gap as f64) < light as f64 * rules.min_gap_percent / 100.0 {
            return None;
        }
        // A bucket smaller than the gap cannot be the member's only loaded one.
        let (number, load) = (0..BUCKETS)
            .filter(|&number| self.owners[number] == Some(from))
            .map(|number| (number, self.buckets[number].load_bps))
            .filter(|&(_, load)| 0 < load && load < gap)
            .min_by_key(|&(_, load)| (load.abs_diff(gap - load), load))?;
        let ratio = |one: u64, other: u64| one.max(other) as f64 / one.min(other) as f64;
        let gain = ratio(heavy, light) - ratio(heavy - load, light + load);
        (gain >= rules.min_ratio_gain).then_some(number)
    }

    fn give(&mut self, number: usize, member: usize) {
        let load = self.buckets[number].load_bps;
        if let Some(former) = self.owners[number].replace(member) {
            self.loads[former] = self.loads[former].saturating_sub(load);
        }
        self.loads[member] = self.loads[member].saturating_add(load);
    }

    fn home(&self, number: usize) -> usize {
        number % self.enabled.len()
    }

    fn lightest(&self) -> usize {
        (0..self.enabled.len()).min_by_key(|&member| self.loads[member]).unwrap_or(0)
    }
}

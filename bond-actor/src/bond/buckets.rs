//! Keeping every bucket on an enabled member, and the members' loads even.

use std::sync::Arc;

use troupe_config::RebalanceSettings;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use super::{Bond, FollowUp};
use crate::balance::{self, Move, Plan};

impl Bond {
    pub(super) fn place_buckets(&mut self, has_new_member: bool, now: Time) {
        let view = &mut self.view;
        let interval = view.settings.rebalance.interval;
        let is_balancing = view.balance.uses_buckets() && view.active.is_some();
        view.next_rebalance = (is_balancing && !interval.is_zero())
            .then(|| view.next_rebalance.unwrap_or(now + interval));
        if !is_balancing {
            for number in 0..=u8::MAX {
                if self.view.bucket(number).member.is_some() {
                    self.put_bucket(number, None, now);
                }
            }
            return;
        }

        let enabled = self.enabled();
        let is_placed = |member: Option<IfaceId>| member.is_some_and(|m| enabled.contains(&m));
        if !has_new_member && self.view.buckets.iter().all(|bucket| is_placed(bucket.member)) {
            return;
        }
        self.replan(now, |plan| {
            plan.place_orphans();
            if has_new_member {
                plan.share();
            }
        });
    }

    /// Whether it is time for `rebalance`, which needs the cached flows' bytes collected first.
    pub fn take_due_rebalance(&mut self, now: Time) -> bool {
        let is_due = self.view.next_rebalance.is_some_and(|due| due <= now);
        if is_due {
            self.view.next_rebalance = Some(now + self.view.settings.rebalance.interval);
        }
        is_due
    }

    pub fn rebalance(&mut self, now: Time) {
        if self.view.next_rebalance.is_some() {
            let rules = self.view.settings.rebalance;
            self.replan(now, |plan| plan.rebalance(&rules));
        }
    }

    /// Forgets loads and places, since the buckets now stand for other traffic.
    pub(super) fn empty_buckets(&mut self) {
        for bucket in Arc::make_mut(&mut self.view.buckets) {
            (bucket.member, bucket.load_bps) = (None, 0);
            bucket.sampled_bytes = bucket.sent.traffic().bytes;
        }
    }

    fn replan(&mut self, now: Time, decide: impl FnOnce(&mut Plan<'_>)) {
        self.sample_loads(now);
        let enabled = self.enabled();
        let Some(mut plan) = Plan::new(&self.view.buckets, &enabled) else { return };
        decide(&mut plan);
        let moves = plan.moves();
        let shifts = moves.iter().map(|&(number, _)| self.view.bucket(number)).filter(|bucket| {
            bucket.load_bps > 0 && bucket.member.is_some_and(|member| enabled.contains(&member))
        });
        self.view.counters.bucket_moves += shifts.count() as u64;
        self.start_moves(moves, now);
    }

    fn sample_loads(&mut self, now: Time) {
        let view = &mut self.view;
        if view.sampled < now {
            let interval = Some(view.settings.rebalance.interval).filter(|span| !span.is_zero());
            let half_life = interval.unwrap_or(RebalanceSettings::default().interval);
            balance::sample(Arc::make_mut(&mut view.buckets), now - view.sampled, half_life);
            view.sampled = now;
        }
    }

    /// The upstream switch answers on the new member as soon as it hears from it. So a bond that
    /// drops duplicates opens the new member first, if the old one can go on sending meanwhile.
    pub(super) fn start_moves(&mut self, moves: Vec<Move>, now: Time) {
        let (staged, at_once): (Vec<_>, Vec<_>) = moves.into_iter().partition(|&(number, _)| {
            self.view.drops_duplicates() && self.has_carrier(self.view.bucket(number).member)
        });
        self.finish_moves(&at_once, now);
        for &(number, to) in &staged {
            self.also_admit(number, &[to], now);
        }
        if !staged.is_empty() {
            self.follow_ups.push(FollowUp::Move(staged));
        }
    }

    pub(super) fn finish_moves(&mut self, moves: &[Move], now: Time) {
        let enabled = self.enabled();
        let mut to_teach = Vec::new();
        for &(number, to) in moves.iter().filter(|(_, to)| enabled.contains(to)) {
            // The loss of a member, or the gain of the first, has every station taught anyway.
            if self.has_carrier(self.view.bucket(number).member) {
                to_teach.push(number);
            }
            self.put_bucket(number, Some(to), now);
        }
        if !to_teach.is_empty() {
            self.follow_ups.push(FollowUp::Teach(to_teach));
        }
    }

    fn put_bucket(&mut self, number: u8, member: Option<IfaceId>, now: Time) {
        let former = std::mem::replace(&mut self.bucket_mut(number).member, member);
        if self.view.drops_duplicates() && former != member {
            self.hand_over(number, former, now);
        }
    }
}

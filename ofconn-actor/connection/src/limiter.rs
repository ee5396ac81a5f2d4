//! Holds packet-ins to a rate. Ports take turns, and the port with the most waiting loses first.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

/// Rides out a burst from several handlers; a longer queue would only deliver stale frames.
const MAX_WAITING: usize = 2048;
const MAX_WAITING_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub struct Limiter<T> {
    /// The time that one packet uses up; zero for no limit.
    interval: Duration,
    burst: u32,
    /// When the whole burst will be available again.
    refilled: Time,
    /// Each packet with its size. No queue is empty.
    queues: BTreeMap<IfaceId, VecDeque<(T, usize)>>,
    last_served: IfaceId,
    waiting: usize,
    waiting_bytes: usize,
}

impl<T> Limiter<T> {
    pub fn unlimited() -> Self {
        Self {
            interval: Duration::ZERO,
            burst: 0,
            refilled: Time(0),
            queues: BTreeMap::new(),
            last_served: IfaceId::NONE,
            waiting: 0,
            waiting_bytes: 0,
        }
    }

    pub fn set_rate(&mut self, per_second: u32, burst: u32) {
        let interval = Duration::from_secs(1).checked_div(per_second).unwrap_or_default();
        if (interval, burst) != (self.interval, self.burst) {
            (self.interval, self.burst, self.refilled) = (interval, burst, Time(0));
        }
    }

    /// Queues a packet, and hands `shed` those that must make room for it.
    pub fn push(
        &mut self,
        port: IfaceId,
        packet: T,
        size: usize,
        mut shed: impl FnMut(IfaceId, T),
    ) {
        self.queues.entry(port).or_default().push_back((packet, size));
        self.waiting += 1;
        self.waiting_bytes += size;
        let bound = if self.interval.is_zero() { MAX_WAITING } else { self.burst as usize };
        while self.waiting > bound.clamp(64, MAX_WAITING) || self.waiting_bytes > MAX_WAITING_BYTES
        {
            let longest = self.queues.iter().max_by_key(|(_, queue)| queue.len());
            let Some((&port, _)) = longest else { return };
            self.take(port).into_iter().for_each(|oldest| shed(port, oldest));
        }
    }

    pub fn pop(&mut self, now: Time) -> Option<T> {
        self.deadline().filter(|&ready| ready <= now)?;
        let later = self.queues.range((Excluded(self.last_served), Unbounded)).next();
        self.last_served = *later.or(self.queues.first_key_value())?.0;
        self.refilled = self.refilled.max(now) + self.interval;
        self.take(self.last_served)
    }

    /// When the next waiting packet may go.
    pub fn deadline(&self) -> Option<Time> {
        let credit = self.interval * self.burst.saturating_sub(1);
        (self.waiting > 0).then(|| Time(0) + (self.refilled - (Time(0) + credit)))
    }

    fn take(&mut self, port: IfaceId) -> Option<T> {
        let queue = self.queues.get_mut(&port)?;
        let (packet, size) = queue.pop_front()?;
        if queue.is_empty() {
            self.queues.remove(&port);
        }
        self.waiting -= 1;
        self.waiting_bytes -= size;
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flooding_port_gets_only_what_a_quiet_one_leaves() {
        let mut limiter = Limiter::unlimited();
        limiter.set_rate(100, 25);
        let (mut sent, mut shed) = ([0; 3], [0; 3]);
        for millis in 0..=10_000 {
            let ports = if millis % 50 == 25 { &[1, 1, 2, 1][..] } else { &[1, 1, 1] };
            for &port in ports {
                limiter.push(IfaceId(port as u32), port, 60, |_, port: usize| shed[port] += 1);
            }
            let now = Time(0) + Duration::from_millis(millis);
            std::iter::from_fn(|| limiter.pop(now)).for_each(|port| sent[port] += 1);
        }
        assert_eq!((sent[2], shed[2]), (200, 0));
        assert_eq!(sent[1] + sent[2], 1025);
        assert_eq!(sent[1] + shed[1] + limiter.waiting, 30_003);
    }

    #[test]
    fn without_a_rate_only_the_queue_is_bounded() {
        let (mut limiter, mut shed) = (Limiter::unlimited(), 0);
        (0..100).for_each(|_| limiter.push(IfaceId(1), (), 1 << 16, |_, ()| shed += 1));
        assert_eq!((std::iter::from_fn(|| limiter.pop(Time(0))).count(), shed), (64, 36));
        assert_eq!(limiter.deadline(), None);
    }
}

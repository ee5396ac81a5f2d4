//! A meter as it is stored, with token buckets that any handler may draw from.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use troupe_vocabulary::counter::{Counter, Traffic};
use troupe_vocabulary::openflow::{Band, BandKind, Meter, MeterFlags};
use troupe_vocabulary::time::Time;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

#[derive(Debug)]
pub struct MeterEntry {
    pub meter: Meter,
    pub added: Time,
    pub counter: Arc<Counter>,
    pub(super) bands: Box<[BandState]>,
}

#[derive(Debug, Default)]
pub(super) struct BandState {
    /// When the bucket will be full again: one word that stands for both its level and its age.
    full_at: AtomicU64,
    pub(super) counter: Arc<Counter>,
}

impl MeterEntry {
    /// A meter that is modified keeps its age and its own counter, but not those of its bands.
    pub fn new(meter: Meter, earlier: Option<&Self>, now: Time) -> Self {
        Self {
            added: earlier.map_or(now, |earlier| earlier.added),
            counter: earlier.map(|earlier| Arc::clone(&earlier.counter)).unwrap_or_default(),
            bands: meter.bands.iter().map(|_| BandState::default()).collect(),
            meter,
        }
    }

    /// Draws from every bucket. Of the bands that are exceeded, returns the one with the highest
    /// rate, and its counter.
    pub fn charge(&self, traffic: Traffic, now: Time) -> Option<(BandKind, &Arc<Counter>)> {
        let bands = self.meter.bands.iter().zip(&self.bands);
        let exceeded = bands.filter(|(band, state)| !self.draw(band, state, traffic, now));
        exceeded.max_by_key(|(band, _)| band.rate).map(|(band, state)| (band.kind, &state.counter))
    }

    fn draw(&self, band: &Band, state: &BandState, traffic: Traffic, now: Time) -> bool {
        let (flags, rate) = (self.meter.flags, u64::from(band.rate.max(1)));
        let cost = if flags.contains(MeterFlags::PACKETS) {
            traffic.packets.saturating_mul(NANOS_PER_SECOND) / rate
        } else {
            traffic.bytes.saturating_mul(8 * NANOS_PER_SECOND / 1000) / rate
        };
        let depth = if flags.contains(MeterFlags::BURST) && band.burst != 0 {
            u64::from(band.burst) * NANOS_PER_SECOND / rate
        } else {
            NANOS_PER_SECOND
        };
        // A full bucket admits a frame of any size, and goes into debt for it.
        let draw = |full_at: u64| {
            let used = full_at.saturating_sub(now.0);
            (used <= depth.saturating_sub(cost)).then(|| (now.0 + used).saturating_add(cost))
        };
        state.full_at.fetch_update(Relaxed, Relaxed, draw).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn meter(flags: MeterFlags, bands: &[(BandKind, u32, u32)]) -> MeterEntry {
        let bands = bands.iter().map(|&(kind, rate, burst)| Band { kind, rate, burst }).collect();
        MeterEntry::new(Meter { id: 1, flags, bands }, None, Time(0))
    }

    /// Offers one frame each millisecond, and returns what became of each.
    fn offer(meter: &MeterEntry, frames: u64, bytes: usize) -> Vec<Option<BandKind>> {
        let at = |n| Time(0) + Duration::from_millis(n);
        (0..frames).map(|n| meter.charge(Traffic::one(bytes), at(n)).map(|band| band.0)).collect()
    }

    fn count(fates: &[Option<BandKind>], fate: Option<BandKind>) -> usize {
        fates.iter().filter(|&&other| other == fate).count()
    }

    #[test]
    fn passes_the_rate_plus_one_burst() {
        let packets = meter(MeterFlags::PACKETS | MeterFlags::BURST, &[(BandKind::Drop, 100, 7)]);
        assert_eq!(count(&offer(&packets, 10_001, 60), None), 1007);
        let kilobits = meter(MeterFlags::KILOBITS, &[(BandKind::Drop, 800, 7)]);
        assert_eq!(count(&offer(&kilobits, 10_001, 1000), None), 1100);
    }

    #[test]
    fn a_frame_larger_than_the_burst_is_not_starved() {
        let meter = meter(MeterFlags::BURST, &[(BandKind::Drop, 8000, 1)]);
        assert_eq!(count(&offer(&meter, 1000, 50_000), None), 20);
    }

    #[test]
    fn the_highest_rate_that_is_exceeded_applies() {
        let bands = [(BandKind::Drop, 500, 1), (BandKind::DscpRemark(1), 100, 1)];
        let fates = offer(&meter(MeterFlags::PACKETS | MeterFlags::BURST, &bands), 1000, 60);
        assert_eq!(count(&fates, None), 100);
        assert_eq!(count(&fates, Some(BandKind::DscpRemark(1))), 400);
        assert_eq!(count(&fates, Some(BandKind::Drop)), 500);
    }
}

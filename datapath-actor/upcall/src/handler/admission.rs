//! Decides which flows are worth caching: those that are seen twice.
//!
//! The filter is keyed on the masked key, so a scan of unique 5-tuples earns the one wildcarded
//! flow that absorbs it. A Bloom filter cannot forget, so there are two: sightings go into the
//! newer, and once that is full or old, the older is emptied and takes its place.

use std::hash::{BuildHasher, Hasher};
use std::time::Duration;

use fastbloom::BloomFilter;
use troupe_messages::flow::{FlowKey, FlowMask};
use troupe_messages::time::Time;

/// As many as the default flow limit, so that a working set that fits the cache can earn it.
const CAPACITY: usize = 200_000;
/// For each filter when full; a lookup asks both, which makes 1%.
const FALSE_POSITIVE_RATE: f64 = 0.005;
/// A flow that is slower than this would expire between its frames.
const MAX_AGE: Duration = Duration::from_secs(10);

pub struct Admission {
    hasher: foldhash::quality::RandomState,
    newer: BloomFilter,
    older: BloomFilter,
    newer_len: usize,
    newer_since: Time,
    renewals: u64,
}

impl Admission {
    pub fn new(now: Time) -> Self {
        let filter = || BloomFilter::with_false_pos(FALSE_POSITIVE_RATE).expected_items(CAPACITY);
        Self {
            hasher: Default::default(),
            newer: filter(),
            older: filter(),
            newer_len: 0,
            newer_since: now,
            renewals: 0,
        }
    }

    pub fn fingerprint(&self, key: &FlowKey, mask: &FlowMask) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        for (index, bits) in mask.used_words() {
            hasher.write_u64(bits.wrapping_add(index as u64));
            hasher.write_u64(key.words()[index] & bits);
        }
        hasher.finish()
    }

    /// Records a sighting, and tells whether there was one before.
    pub fn is_repeat(&mut self, fingerprint: u64, now: Time) -> bool {
        if self.newer_len >= CAPACITY || now - self.newer_since >= MAX_AGE {
            self.renew(now);
        }
        if self.newer.insert_hash(fingerprint) {
            return true;
        }
        self.newer_len += 1;
        self.older.contains_hash(fingerprint)
    }

    /// How often a filter has been emptied.
    pub fn renewals(&self) -> u64 {
        self.renewals
    }

    fn renew(&mut self, now: Time) {
        std::mem::swap(&mut self.newer, &mut self.older);
        self.newer.clear();
        if now - self.newer_since >= 2 * MAX_AGE {
            self.older.clear();
        }
        (self.newer_len, self.newer_since) = (0, now);
        self.renewals += 1;
    }
}

#[cfg(test)]
mod tests {
    use troupe_messages::flow::Field;

    use super::*;

    fn sight(admission: &mut Admission, address: u32, port: u16, now: Time) -> bool {
        let mut mask = FlowMask::default();
        mask.add(Field::NwSrc);
        let key = FlowKey { nw_src: address, tp_src: port, ..FlowKey::default() };
        admission.is_repeat(admission.fingerprint(&key, &mask), now)
    }

    #[test]
    fn the_second_sighting_of_a_masked_key_is_admitted() {
        let mut admission = Admission::new(Time(0));
        assert!(!sight(&mut admission, 1, 1000, Time(0)));
        assert!(!sight(&mut admission, 2, 1000, Time(0)));
        assert!(sight(&mut admission, 1, 2000, Time(0)));
    }

    #[test]
    fn a_sighting_survives_one_renewal_but_not_a_long_silence() {
        let mut admission = Admission::new(Time(0));
        sight(&mut admission, 1, 0, Time(0));
        assert!(sight(&mut admission, 1, 0, Time(0) + MAX_AGE));
        assert!(!sight(&mut admission, 1, 0, Time(0) + 3 * MAX_AGE));
    }

    #[test]
    fn false_positives_stay_near_one_percent_under_endless_new_flows() {
        let mut admission = Admission::new(Time(0));
        let window = 50_000;
        for start in (0..3 * CAPACITY as u32).step_by(window) {
            let flows = start..start + window as u32;
            let admitted = flows.filter(|&n| sight(&mut admission, n, 0, Time(0))).count();
            assert!(admitted < window * 12 / 1000, "{admitted} of {window} from {start} on");
        }
        assert_eq!(admission.renewals(), 2);
    }
}

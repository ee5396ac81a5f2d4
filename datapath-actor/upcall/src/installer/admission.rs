//! Decides which flows are worth caching: those that are seen twice.
//!
//! The filter is keyed on the masked key, so a scan of unique 5-tuples earns the one wildcarded
//! flow that absorbs it. A Bloom filter cannot forget, so there are two: keys go into the newer, and
//! once that is full or old, it replaces the older.
//!
//! The installer owns the filters and decides when to replace them. It lends them to the handlers as
//! a [`Gate`], since a message for every first frame would cost more than the flows that it saves.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fastbloom::AtomicBloomFilter;
use metrics::{Counter, counter, describe_counter};
use troupe_config::DaemonSettings;
use troupe_views::Publisher;
use troupe_vocabulary::flow::{FlowKey, FlowMask};
use troupe_vocabulary::time::Time;

/// As many as the default flow limit, so that a working set that fits the cache can earn it.
const CAPACITY: usize = 200_000;
/// For each filter when full; a lookup asks both, which makes 1%.
const FALSE_POSITIVE_RATE: f64 = 0.005;
/// A flow that is slower than this would expire between its frames.
const MAX_AGE: Duration = Duration::from_secs(10);
/// A report of a full filter can be shed, so it is repeated after this many more keys.
const REPORT_INTERVAL: usize = CAPACITY / 8;

struct Filter {
    bits: AtomicBloomFilter,
    len: AtomicUsize,
}

impl Filter {
    fn new() -> Arc<Self> {
        let bits = AtomicBloomFilter::with_false_pos(FALSE_POSITIVE_RATE).expected_items(CAPACITY);
        Arc::new(Self { bits, len: AtomicUsize::new(0) })
    }
}

/// What a handler asks, without a lock, before it asks the installer for a flow.
#[derive(Clone)]
pub struct Gate {
    hasher: foldhash::quality::RandomState,
    newer: Arc<Filter>,
    older: Option<Arc<Filter>>,
    first_frames: Counter,
    admitted: Counter,
}

/// What a [`Gate`] says of a miss.
#[derive(Clone, Copy, Debug)]
pub struct Check {
    /// Equal for the frames of one flow.
    pub fingerprint: u64,
    pub is_admitted: bool,
    /// The installer should be told to look at its filters.
    pub needs_report: bool,
}

impl Gate {
    /// Records the flow, and tells whether it was seen before.
    pub fn check(&self, settings: &DaemonSettings, key: &FlowKey, mask: &FlowMask) -> Check {
        let fingerprint = self.fingerprint(key, mask);
        if !settings.bloom_admission || self.newer.bits.insert_hash(fingerprint) {
            return Check { fingerprint, is_admitted: true, needs_report: false };
        }
        let len = self.newer.len.fetch_add(1, Relaxed);
        let is_admitted = self.older.as_ref().is_some_and(|it| it.bits.contains_hash(fingerprint));
        Check { fingerprint, is_admitted, needs_report: len.is_multiple_of(REPORT_INTERVAL) }
    }

    pub fn count_first_frame(&self) {
        self.first_frames.increment(1);
    }

    pub fn count_admitted(&self) {
        self.admitted.increment(1);
    }

    fn fingerprint(&self, key: &FlowKey, mask: &FlowMask) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        for (index, bits) in mask.used_words() {
            hasher.write_u64(bits.wrapping_add(index as u64));
            hasher.write_u64(key.words()[index] & bits);
        }
        hasher.finish()
    }
}

pub struct Admission {
    gate: Gate,
    published: Publisher<Option<Gate>>,
    /// When the filters were last replaced, or first used. `None` while both are empty.
    since: Option<Time>,
    renewals: Counter,
}

impl Admission {
    pub fn new(published: Publisher<Option<Gate>>) -> Self {
        const ADMISSION: &str = "troupe_admission_total";
        const RENEWALS: &str = "troupe_admission_filter_renewals_total";
        describe_counter!(ADMISSION, "Cacheable misses, by whether their flow was asked for.");
        describe_counter!(RENEWALS, "Times that an installer replaced a Bloom filter.");
        let gate = Gate {
            hasher: Default::default(),
            newer: Filter::new(),
            older: None,
            first_frames: counter!(ADMISSION, "decision" => "first_sighting"),
            admitted: counter!(ADMISSION, "decision" => "admitted"),
        };
        published.publish(Some(gate.clone()));
        Self { gate, published, since: None, renewals: counter!(RENEWALS) }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.since.map(|since| since + MAX_AGE)
    }

    /// Replaces the older filter if the newer is full or old.
    pub fn advance(&mut self, now: Time) {
        let len = self.gate.newer.len.load(Relaxed);
        self.since = self.since.or((len != 0).then_some(now));
        if len < CAPACITY && self.deadline().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.gate.older =
            (len != 0).then(|| std::mem::replace(&mut self.gate.newer, Filter::new()));
        self.since = (len != 0).then_some(now);
        self.published.publish(Some(self.gate.clone()));
        self.renewals.increment(1);
    }
}

#[cfg(test)]
mod tests {
    use troupe_vocabulary::flow::Field;

    use super::*;

    /// Plays a handler, and the installer whenever the handler would have told it.
    fn miss(admission: &mut Admission, address: u32, port: u16, now: Time) -> bool {
        static SETTINGS: std::sync::LazyLock<DaemonSettings> =
            std::sync::LazyLock::new(Default::default);
        let mut mask = FlowMask::default();
        mask.add(Field::NwSrc);
        let key = FlowKey { nw_src: address, tp_src: port, ..FlowKey::default() };
        let check = admission.gate.check(&SETTINGS, &key, &mask);
        if check.needs_report {
            admission.advance(now);
        }
        check.is_admitted
    }

    #[test]
    fn the_second_frame_of_a_masked_key_is_admitted() {
        let mut admission = Admission::new(Publisher::default());
        assert!(!miss(&mut admission, 1, 1000, Time(0)));
        assert!(!miss(&mut admission, 2, 1000, Time(0)));
        assert!(miss(&mut admission, 1, 2000, Time(0)));
    }

    #[test]
    fn a_key_survives_one_renewal_but_not_two() {
        let mut admission = Admission::new(Publisher::default());
        miss(&mut admission, 1, 0, Time(0));
        admission.advance(Time(0) + MAX_AGE);
        assert!(miss(&mut admission, 1, 0, Time(0) + MAX_AGE));
        while let Some(deadline) = admission.deadline() {
            admission.advance(deadline);
        }
        assert!(!miss(&mut admission, 1, 0, Time(0) + 3 * MAX_AGE));
    }

    #[test]
    fn false_positives_stay_near_one_percent_under_endless_new_flows() {
        let mut admission = Admission::new(Publisher::default());
        let window = 50_000;
        for start in (0..3 * CAPACITY as u32).step_by(window) {
            let flows = start..start + window as u32;
            let admitted = flows.filter(|&n| miss(&mut admission, n, 0, Time(0))).count();
            assert!(admitted < window * 12 / 1000, "{admitted} of {window} from {start} on");
        }
    }
}

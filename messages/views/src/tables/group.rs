//! A group as it is stored.

use std::sync::Arc;

use troupe_vocabulary::counter::Counter;
use troupe_vocabulary::openflow::Group;
use troupe_vocabulary::time::Time;

#[derive(Debug)]
pub struct GroupEntry {
    pub group: Group,
    pub added: Time,
    pub counter: Arc<Counter>,
    /// One for each bucket.
    pub bucket_counters: Box<[Arc<Counter>]>,
}

impl GroupEntry {
    /// A group that is modified keeps its age and its own counter, but not those of its buckets.
    pub fn new(group: Group, earlier: Option<&Self>, now: Time) -> Self {
        Self {
            added: earlier.map_or(now, |earlier| earlier.added),
            counter: earlier.map(|earlier| Arc::clone(&earlier.counter)).unwrap_or_default(),
            bucket_counters: group.buckets.iter().map(|_| Arc::default()).collect(),
            group,
        }
    }
}

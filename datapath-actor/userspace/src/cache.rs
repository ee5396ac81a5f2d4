//! The wildcard cache of one input interface: a hash table for each mask.
//!
//! Cached flows that overlap agree, so the first table that has the key decides, and a handler
//! tries first the one that last served the same connection. The interface's installer is the
//! only writer. A table's lock is held for one entry's sake, never while actions run.

use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use arc_swap::ArcSwap;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use smallvec::SmallVec;
use troupe_datapath::{FlowId, FlowOutcome, FlowSpec, FoundFlow};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::flow::{Action, FlowKey, FlowMask, KEY_WORDS};

/// A table grows one shard at a time, and its handler waits for no more than that.
const SHARDS: usize = 16;
/// Above the default flow limit, so that few connections share a hint.
const HINTS: usize = 1 << 18;
/// Up to this many masks, trying each costs less than finding a hint.
const MASKS_WITHOUT_HINTS: usize = 2;

/// The words of a key that a mask does not wholly wildcard, masked.
type Words = SmallVec<[u64; 6]>;
type Index = IndexMap<FlowId, (Arc<Subtable>, Words), RandomState>;

struct Flow {
    actions: Arc<[Action]>,
    packets: AtomicU64,
    bytes: AtomicU64,
}

impl Flow {
    fn traffic(&self) -> Traffic {
        Traffic { packets: self.packets.load(Relaxed), bytes: self.bytes.load(Relaxed) }
    }
}

struct Subtable {
    mask: FlowMask,
    used_words: Box<[(usize, u64)]>,
    flows: DashMap<Words, Flow, RandomState>,
}

impl Subtable {
    fn new(mask: &FlowMask) -> Self {
        let flows = DashMap::with_hasher_and_shard_amount(RandomState::default(), SHARDS);
        Self { mask: *mask, used_words: mask.used_words().collect(), flows }
    }

    #[inline]
    fn select<'a>(&self, key: &FlowKey, words: &'a mut [u64; KEY_WORDS]) -> &'a [u64] {
        for (word, &(index, bits)) in words.iter_mut().zip(&self.used_words) {
            *word = key.words()[index] & bits;
        }
        &words[..self.used_words.len()]
    }

    fn traffic(&self, words: &Words) -> Traffic {
        self.flows.get(words).map(|flow| flow.traffic()).unwrap_or_default()
    }
}

/// For each hash of a connection, the position of the table that last served it. A wrong hint
/// only costs time, so none is ever invalidated.
#[derive(Default)]
pub struct Hints {
    /// Empty until it is needed.
    positions: Vec<u16>,
    hasher: RandomState,
}

impl Hints {
    fn of(&mut self, key: &FlowKey) -> &mut u16 {
        if self.positions.is_empty() {
            self.positions = vec![0; HINTS];
        }
        let mut hasher = self.hasher.build_hasher();
        key.words().iter().filter(|&&word| word != 0).for_each(|&word| hasher.write_u64(word));
        &mut self.positions[hasher.finish() as usize % HINTS]
    }
}

#[derive(Default)]
pub struct Subtables(Vec<Arc<Subtable>>);

impl Subtables {
    /// Counts a frame against the flow that covers its key, and returns that flow's actions.
    #[inline]
    pub fn hit(&self, key: &FlowKey, len: usize, hints: &mut Hints) -> Option<Arc<[Action]>> {
        let mut words = [0; KEY_WORDS];
        let mut probe = |subtable: &Arc<Subtable>| {
            let flow = subtable.flows.get(subtable.select(key, &mut words))?;
            flow.packets.fetch_add(1, Relaxed);
            flow.bytes.fetch_add(len as u64, Relaxed);
            Some(Arc::clone(&flow.actions))
        };
        if self.0.len() <= MASKS_WITHOUT_HINTS {
            return self.0.iter().find_map(probe);
        }
        let hint = hints.of(key);
        let first = usize::from(*hint) % self.0.len();
        (first..self.0.len()).chain(0..first).find_map(|position| {
            let actions = probe(&self.0[position])?;
            *hint = position as u16;
            Some(actions)
        })
    }
}

#[derive(Default)]
pub struct Cache {
    subtables: ArcSwap<Subtables>,
    /// Handlers never touch it.
    index: RwLock<Index>,
}

impl Cache {
    pub fn subtables(&self) -> Arc<Subtables> {
        self.subtables.load_full()
    }

    pub fn masks(&self) -> Vec<FlowMask> {
        self.subtables.load().0.iter().map(|subtable| subtable.mask).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.index().len()
    }

    fn index(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, spec: &FlowSpec<'_>) -> FlowOutcome {
        let mut index = self.index.write().unwrap_or_else(PoisonError::into_inner);
        let subtables = self.subtables();
        let mut words = [0; KEY_WORDS];
        let covers =
            |table: &Arc<Subtable>| table.flows.contains_key(table.select(spec.key, &mut words));
        if index.contains_key(&spec.id) || subtables.0.iter().any(covers) {
            return FlowOutcome::Exists;
        }
        let known = subtables.0.iter().find(|table| table.mask.words() == spec.mask.words());
        let subtable = known.cloned().unwrap_or_else(|| {
            let new = Arc::new(Subtable::new(spec.mask));
            let all = subtables.0.iter().chain([&new]).cloned().collect();
            self.subtables.store(Arc::new(Subtables(all)));
            new
        });
        let words = Words::from_slice(subtable.select(spec.key, &mut words));
        let flow = Flow { actions: Arc::clone(spec.actions), packets: 0.into(), bytes: 0.into() };
        subtable.flows.insert(words.clone(), flow);
        index.insert(spec.id, (subtable, words));
        FlowOutcome::Done(Traffic::default())
    }

    /// This and the next two return the flow's traffic, or `None` if there is no such flow.
    pub fn modify(&self, spec: &FlowSpec<'_>) -> Option<Traffic> {
        let index = self.index();
        let (subtable, words) = index.get(&spec.id)?;
        let mut flow = subtable.flows.get_mut(words)?;
        flow.actions = Arc::clone(spec.actions);
        Some(flow.traffic())
    }

    pub fn read(&self, id: FlowId) -> Option<Traffic> {
        self.index().get(&id).map(|(subtable, words)| subtable.traffic(words))
    }

    pub fn delete(&self, id: FlowId) -> Option<Traffic> {
        let mut index = self.index.write().unwrap_or_else(PoisonError::into_inner);
        let (subtable, words) = index.swap_remove(&id)?;
        let (_, flow) = subtable.flows.remove(&words)?;
        if subtable.flows.is_empty() {
            let subtables = self.subtables();
            let others = subtables.0.iter().filter(|other| !Arc::ptr_eq(other, &subtable));
            self.subtables.store(Arc::new(Subtables(others.cloned().collect())));
        }
        // Memory goes back once a burst of flows has expired.
        if index.capacity() > 8 * index.len().max(64) {
            index.shrink_to_fit();
            self.subtables().0.iter().for_each(|subtable| subtable.flows.shrink_to_fit());
        }
        Some(flow.traffic())
    }

    /// Reports up to `limit` of the flows before position `end`, and returns the first one's
    /// position. A deletion moves only the last flow, so a walk from the end misses none.
    pub fn report(
        &self,
        end: usize,
        limit: usize,
        report: &mut dyn FnMut(FlowId, Traffic),
    ) -> usize {
        let index = self.index();
        let end = end.min(index.len());
        let start = end.saturating_sub(limit);
        for (&id, (subtable, words)) in &index[start..end] {
            report(id, subtable.traffic(words));
        }
        start
    }

    pub fn flows(&self) -> Vec<FoundFlow> {
        let describe = |(&id, (subtable, words)): (&FlowId, &(Arc<Subtable>, Words))| {
            let mut key = FlowKey::default();
            for (&(index, _), &word) in subtable.used_words.iter().zip(words) {
                key.words_mut()[index] = word;
            }
            let traffic = subtable.traffic(words);
            FoundFlow { id, key, mask: subtable.mask, context: Vec::new(), traffic }
        };
        self.index().iter().map(describe).collect()
    }
}

#[cfg(test)]
mod tests;

//! Works through changes a slice at a time, so that the installer stays responsive.
//!
//! Changes are taken in rounds. A round finds the flows that its changes touch, revalidates each
//! once, and answers those who wait; what comes meanwhile makes up the next round.

use std::collections::BTreeSet;

use troupe_runtime::Reply;
use troupe_vocabulary::flow::Change;
use troupe_vocabulary::time::Time;

use super::SLICE;
use super::cache::Cache;
use super::index::Slot;

/// Past this many waiting changes, revalidating everything is cheaper than remembering them.
const MAX_CHANGES: usize = 65_536;
/// Finding a flow costs about this many times less than revalidating it.
const FINDS_PER_REVALIDATION: usize = 32;

#[derive(Default)]
struct Round {
    changes: Vec<Change>,
    doubtful: BTreeSet<Slot>,
    waiting: Vec<Reply<()>>,
}

impl Round {
    fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.doubtful.is_empty() && self.waiting.is_empty()
    }
}

#[derive(Default)]
pub struct Revalidation {
    current: Round,
    next: Round,
}

impl Revalidation {
    pub fn add(&mut self, changes: &[Change], done: Option<Reply<()>>) {
        let next = &mut self.next;
        if next.changes.len() + changes.len() > MAX_CHANGES {
            next.changes = vec![Change::Everything];
        } else if next.changes != [Change::Everything] {
            next.changes.extend_from_slice(changes);
        }
        next.waiting.extend(done);
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_empty() && self.next.is_empty()
    }

    pub fn step(&mut self, cache: &mut Cache, now: Time) {
        if self.current.is_empty() {
            self.current = std::mem::take(&mut self.next);
        }
        let Round { changes, doubtful, waiting } = &mut self.current;
        let mut effort = 0;
        while let Some(change) = changes.pop() {
            cache.table.touched_by(&change, |slot| {
                doubtful.insert(slot);
                effort += 1;
            });
            effort += FINDS_PER_REVALIDATION;
            if doubtful.len() >= cache.table.len()
                && cache.table.iter().all(|(slot, _)| doubtful.contains(&slot))
            {
                changes.clear();
            } else if effort >= SLICE * FINDS_PER_REVALIDATION {
                return;
            }
        }
        let slice: Vec<Slot> = std::iter::from_fn(|| doubtful.pop_first()).take(SLICE).collect();
        if !slice.is_empty() {
            cache.revalidate(&slice, now);
        }
        if doubtful.is_empty() {
            waiting.drain(..).for_each(|done| _ = done.send(()));
        }
    }
}

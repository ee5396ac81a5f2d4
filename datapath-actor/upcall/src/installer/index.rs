//! Finds the flows that a change touches, without looking at the others.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hasher};

use foldhash::HashMap;
use troupe_vocabulary::flow::{Dependency, FlowKey, FlowMask, RuleShape};

/// A flow's place in its installer's table.
pub type Slot = u32;

#[derive(Default)]
pub struct DependencyIndex(BTreeSet<(Dependency, Slot)>);

impl DependencyIndex {
    pub fn insert(&mut self, slot: Slot, dependencies: &[Dependency]) {
        self.0.extend(dependencies.iter().map(|&dependency| (dependency, slot)));
    }

    pub fn remove(&mut self, slot: Slot, dependencies: &[Dependency]) {
        for &dependency in dependencies {
            self.0.remove(&(dependency, slot));
        }
    }

    pub fn dependents(&self, dependency: Dependency) -> impl Iterator<Item = Slot> + '_ {
        self.0.range((dependency, 0)..=(dependency, Slot::MAX)).map(|&(_, slot)| slot)
    }
}

/// Controllers use few shapes of rule. Past this many, the least recently used is rebuilt on demand.
const PROJECTIONS_PER_GROUP: usize = 8;

/// Finds the flows that a new rule could apply to.
///
/// A rule can apply to a flow only if they agree in the bits that both fix. Flows are grouped by
/// the bits that they fix. For each shape of rule that comes along, a group gets a projection:
/// its flows, hashed on the bits that it shares with that shape.
#[derive(Default)]
pub struct OverlapIndex {
    groups: HashMap<FlowMask, Group>,
    hasher: foldhash::fast::RandomState,
}

#[derive(Default)]
struct Group {
    slots: BTreeSet<Slot>,
    /// The most recently used is last.
    projections: Vec<(FlowMask, BTreeSet<(u64, Slot)>)>,
}

fn hash(hasher: &impl BuildHasher, key: &FlowKey, mask: &FlowMask) -> u64 {
    let mut hasher = hasher.build_hasher();
    mask.used_words().for_each(|(index, bits)| hasher.write_u64(key.words()[index] & bits));
    hasher.finish()
}

impl OverlapIndex {
    pub fn insert(&mut self, slot: Slot, key: &FlowKey, fixed: &FlowMask) {
        let group = self.groups.entry(*fixed).or_default();
        group.slots.insert(slot);
        for (shared, hashed) in &mut group.projections {
            hashed.insert((hash(&self.hasher, key, shared), slot));
        }
    }

    pub fn remove(&mut self, slot: Slot, key: &FlowKey, fixed: &FlowMask) {
        let Some(group) = self.groups.get_mut(fixed) else { return };
        group.slots.remove(&slot);
        for (shared, hashed) in &mut group.projections {
            hashed.remove(&(hash(&self.hasher, key, shared), slot));
        }
        if group.slots.is_empty() {
            self.groups.remove(fixed);
        }
    }

    /// Reports every flow that the rule overlaps and, very rarely, one more.
    pub fn overlapping(
        &mut self,
        rule: &RuleShape,
        key_of: impl Fn(Slot) -> FlowKey,
        mut report: impl FnMut(Slot),
    ) {
        for (fixed, group) in &mut self.groups {
            let shared = FlowMask(rule.mask.masked(fixed));
            let known = group.projections.iter().position(|(mask, _)| *mask == shared);
            let hashed = match known {
                Some(position) => group.projections.remove(position).1,
                None => {
                    let entry = |&slot: &Slot| (hash(&self.hasher, &key_of(slot), &shared), slot);
                    group.slots.iter().map(entry).collect()
                }
            };
            let wanted = hash(&self.hasher, &rule.key, &shared);
            hashed.range((wanted, 0)..=(wanted, Slot::MAX)).for_each(|&(_, slot)| report(slot));
            if group.projections.len() == PROJECTIONS_PER_GROUP {
                group.projections.remove(0);
            }
            group.projections.push((shared, hashed));
        }
    }
}

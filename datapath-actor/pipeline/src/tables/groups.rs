//! Groups.

use std::ops::Range;

use smallvec::SmallVec;
use troupe_views::tables::{GroupEntry, MAX_GROUP_CHAIN};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, Field, ethertype};
use troupe_vocabulary::openflow::{Bucket, Group, GroupKind, PacketInReason};

use super::frame::{HEADERS, words};
use crate::context::HASHED;
use crate::stack::{Origin, Step, Stop, Task, Walk};
use crate::translation::Mode;

/// A select group deals its buckets into slots, and each slot in use costs a cached flow. Unless
/// the weights fit fewer slots exactly, the lightest bucket gets about this many.
const SLOTS_FOR_THE_LIGHTEST: u64 = 16;
const MAX_SLOT_BITS: u32 = 12;
/// A datapath hashes only IP's addresses and ports, so this many bits of the Ethernet source,
/// and of ARP's sender, spread the frames that differ in nothing else.
const MAX_ADDRESS_BITS: u32 = 6;

impl<'a> Walk<'_, 'a> {
    fn group(&mut self, id: u32) -> Option<&'a GroupEntry> {
        self.context.depend(Dependency::Group(self.context.bridge.id, id));
        self.tables.pipeline.groups.get(&id).map(AsRef::as_ref)
    }

    pub fn run_group(&mut self, id: u32) -> Step {
        let Some(entry) = self.group(id) else {
            self.context.drop_because(DropReason::NoLiveBucket);
            return Ok(());
        };
        self.context.account(entry.counter.clone());
        let buckets = &entry.group.buckets;
        let only = |index: Option<usize>| index.map_or(0..0, |index| index..index + 1);
        let chosen = match entry.group.kind {
            GroupKind::All | GroupKind::Indirect => 0..buckets.len(),
            GroupKind::FastFailover => only(self.first_live(&entry.group, 0)?),
            GroupKind::Select => only(self.select(&entry.group)?),
        };
        if chosen.is_empty() {
            self.context.drop_because(DropReason::NoLiveBucket);
        }
        if self.tables.group_depth == MAX_GROUP_CHAIN {
            return self.over_limit(MAX_GROUP_CHAIN, "groups in a chain");
        }
        self.tables.group_depth += 1;
        self.stack.push(Task::Buckets { id, entry, indexes: chosen });
        Ok(())
    }

    /// Begins the first of these buckets, and leaves the rest on the stack.
    pub fn next_bucket(
        &mut self,
        id: u32,
        entry: &'a GroupEntry,
        mut indexes: Range<usize>,
    ) -> Step {
        let Some(index) = indexes.next() else {
            self.tables.group_depth -= 1;
            return Ok(());
        };
        self.stack.push(Task::Buckets { id, entry, indexes });
        self.spend(1)?;
        self.context.note(|| format!("group {id}: bucket {index}"));
        self.context.account(entry.bucket_counters[index].clone());
        self.begin_copy()?;
        self.tables.origin =
            Origin { reason: PacketInReason::Group, cookie: u64::MAX, ..self.tables.origin };
        self.stack.push(Task::ActionSet);
        self.push_set(entry.group.buckets[index].actions.iter().collect())
    }

    fn first_live(&mut self, group: &Group, depth: usize) -> Result<Option<usize>, Stop> {
        for (index, bucket) in group.buckets.iter().enumerate() {
            if self.is_live(group.kind, bucket, depth)? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// A bucket is live if it watches nothing, or if either thing that it watches is live.
    fn is_live(&mut self, kind: GroupKind, bucket: &Bucket, depth: usize) -> Result<bool, Stop> {
        self.spend(1)?;
        // Some controllers leave these at zero where they mean nothing.
        let is_meant = |&number: &u32| number != 0 || kind == GroupKind::FastFailover;
        let (port, group) =
            (bucket.watch_port.filter(is_meant), bucket.watch_group.filter(is_meant));
        if let Some(iface) = port.and_then(|number| self.iface_numbered(number))
            && self.context.views.is_live(iface)
        {
            return Ok(true);
        }
        let Some(id) = group else { return Ok(port.is_none()) };
        match self.group(id) {
            Some(entry) if depth < MAX_GROUP_CHAIN => {
                Ok(self.first_live(&entry.group, depth + 1)?.is_some())
            }
            _ => Ok(false),
        }
    }

    /// Only the slots of a bucket that is not live go to others, so other connections stay put.
    fn select(&mut self, group: &Group) -> Result<Option<usize>, Stop> {
        let buckets = &group.buckets;
        let weights = || buckets.iter().map(|bucket| u64::from(bucket.weight));
        let mut live = SmallVec::<[u64; 16]>::new();
        for (bucket, weight) in buckets.iter().zip(weights()) {
            live.push(if self.is_live(group.kind, bucket, 0)? { weight } else { 0 });
        }
        let live_count = live.iter().filter(|&&weight| weight != 0).count();
        if live_count <= 1 {
            return Ok(live.iter().position(|&weight| weight != 0));
        }
        let bits = slot_bits(weights());
        let first = deal(weights(), self.hash(bits)?, bits);
        if first.is_some_and(|index| live[index] != 0) {
            return Ok(first);
        }
        let bits = slot_bits(live.iter().copied());
        Ok(deal(live.iter().copied(), self.hash(bits)?, bits))
    }

    /// Each call takes other bits of the hash, so that chained groups choose independently.
    fn hash(&mut self, bits: u32) -> Result<u64, Stop> {
        let (wanted, offset) = ((1u32 << bits) - 1, self.tables.hash_bits_used % u32::BITS);
        self.tables.hash_bits_used += bits;
        let key = self.context.input.key;
        let hash = if key.recirc_id == HASHED {
            self.context.out.mask.dp_hash |= wanted.rotate_left(offset);
            key.dp_hash
        } else if self.tables.can_recirculate && self.context.input.mode != Mode::Trace {
            return Err(Stop::NeedsHash);
        } else {
            self.context
                .note(|| "hashed here: the kernel's hash may pick another bucket".to_owned());
            self.context.out.mask.add_mask(&words(HEADERS));
            troupe_packet::flow_hash(key, 0)
        };
        let address_bits = u128::from(wanted & ((1 << MAX_ADDRESS_BITS) - 1));
        let sender = (key.eth_type == ethertype::ARP).then_some(Field::NwSrc);
        let hash = sender.into_iter().chain([Field::EthSrc]).fold(
            hash.rotate_right(offset),
            |hash, field| {
                self.context.out.mask.add_bits(field, address_bits);
                hash ^ (field.get(key) & address_bits) as u32
            },
        );
        Ok((hash & wanted).into())
    }
}

/// How many bits of the hash it takes to share frames out by these weights.
fn slot_bits(weights: impl Iterator<Item = u64> + Clone) -> u32 {
    let weights = weights.filter(|&weight| weight != 0);
    let (total, lightest) = (weights.clone().sum::<u64>(), weights.clone().min().unwrap_or(1));
    let ample = (total * SLOTS_FOR_THE_LIGHTEST / lightest).next_power_of_two().ilog2();
    let ample = ample.min(MAX_SLOT_BITS);
    let is_exact =
        |&bits: &u32| weights.clone().all(|weight| (weight << bits).is_multiple_of(total));
    (1..ample).find(is_exact).unwrap_or(ample)
}

/// The bucket whose share of the total weight holds the middle of the slot.
fn deal(weights: impl Iterator<Item = u64> + Clone, slot: u64, bits: u32) -> Option<usize> {
    let point = (weights.clone().sum::<u64>() * (2 * slot + 1)) >> (bits + 1);
    let mut end = 0;
    weights.into_iter().position(|weight| {
        end += weight;
        point < end
    })
}

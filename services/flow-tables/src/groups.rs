//! Adding, modifying and deleting groups and meters.

use std::collections::BTreeSet;
use std::sync::Arc;

use troupe_views::tables::{
    GroupEntry, MAX_BANDS, MAX_BUCKETS, MAX_GROUPS, MAX_METERS, MeterEntry,
};
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::openflow::{
    Group, GroupMod, Meter, MeterMod, OfAction, OfError, RemovalReason, consistency,
};
use troupe_vocabulary::rule::Target;

use crate::edit::Edit;
use crate::index::{Label, groups_in};

/// OpenFlow reserves the numbers above.
const MAX_GROUP_ID: u32 = 0xffff_ff00;

fn actions_of(group: &Group) -> impl Iterator<Item = &OfAction> {
    group.buckets.iter().flat_map(|bucket| &bucket.actions)
}

impl Edit<'_> {
    pub fn group_mod(&mut self, request: GroupMod) -> Result<(), OfError> {
        let groups = &self.tables.pipeline.groups;
        match request {
            GroupMod::Add(group) if group.id > MAX_GROUP_ID => Err(OfError::InvalidGroup),
            GroupMod::Add(group) if groups.contains_key(&group.id) => Err(OfError::GroupExists),
            GroupMod::Add(_) if groups.len() >= MAX_GROUPS => Err(OfError::OutOfGroups),
            GroupMod::Modify(group) if !groups.contains_key(&group.id) => {
                Err(OfError::UnknownGroup)
            }
            GroupMod::Add(group) | GroupMod::Modify(group) => self.put_group(group),
            GroupMod::Delete(Some(id)) => {
                let target = Target::Group(id);
                let rules = self.tables.index.labelled(Label::Uses(target)).count();
                if self.tables.pipeline.use_count(target) as usize > rules {
                    return Err(OfError::ChainedGroup);
                }
                self.delete_group(id);
                Ok(())
            }
            GroupMod::Delete(None) => {
                groups.clone().keys().for_each(|&id| self.delete_group(id));
                Ok(())
            }
        }
    }

    fn put_group(&mut self, group: Group) -> Result<(), OfError> {
        if group.buckets.len() > MAX_BUCKETS {
            return Err(OfError::OutOfBuckets);
        }
        if self.leads_back(&group) {
            return Err(OfError::GroupLoop);
        }
        self.check_groups(actions_of(&group))?;
        consistency::check_action_set(actions_of(&group))?;
        let (id, now) = (group.id, self.now);
        let earlier = self.take_group(id);
        groups_in(actions_of(&group)).into_iter().for_each(|next| self.tables.count_use(next, 1));
        let entry = Arc::new(GroupEntry::new(group, earlier.as_deref(), now));
        self.change(Dependency::Group(self.bridge, id)).groups.insert(id, entry);
        Ok(())
    }

    /// Whether a frame that enters the group could come to it again.
    fn leads_back(&self, group: &Group) -> bool {
        let pipeline = &self.tables.pipeline;
        let mut pending = groups_in(actions_of(group));
        if pipeline.use_count(Target::Group(group.id)) == 0 {
            return pending.contains(&Target::Group(group.id));
        }
        let mut seen = BTreeSet::new();
        while let Some(Target::Group(id)) = pending.pop() {
            if id == group.id {
                return true;
            }
            if let Some(next) = pipeline.groups.get(&id).filter(|_| seen.insert(id)) {
                pending.extend(groups_in(actions_of(&next.group)));
            }
        }
        false
    }

    fn take_group(&mut self, id: u32) -> Option<Arc<GroupEntry>> {
        let entry = self.tables.pipeline_mut().groups.remove(&id)?;
        let chained = groups_in(actions_of(&entry.group));
        chained.into_iter().for_each(|next| self.tables.count_use(next, -1));
        Some(entry)
    }

    fn delete_group(&mut self, id: u32) {
        if self.take_group(id).is_some() {
            self.log.others.push(Dependency::Group(self.bridge, id));
            self.remove_users(Target::Group(id), RemovalReason::GroupDelete);
        }
    }

    fn remove_users(&mut self, target: Target, reason: RemovalReason) {
        let rules = self.tables.index.labelled(Label::Uses(target)).cloned().collect();
        self.remove_all(rules, reason);
    }

    pub fn meter_mod(&mut self, request: MeterMod) -> Result<(), OfError> {
        let meters = &self.tables.pipeline.meters;
        match request {
            MeterMod::Add(meter) if meters.contains_key(&meter.id) => Err(OfError::MeterExists),
            MeterMod::Add(_) if meters.len() >= MAX_METERS => Err(OfError::OutOfMeters),
            MeterMod::Modify(meter) if !meters.contains_key(&meter.id) => {
                Err(OfError::UnknownMeter)
            }
            MeterMod::Add(meter) | MeterMod::Modify(meter) => self.put_meter(meter),
            MeterMod::Delete(only) => {
                let range = only.map_or(0..=u32::MAX, |id| id..=id);
                for id in Vec::from_iter(meters.range(range).map(|(&id, _)| id)) {
                    self.change(Dependency::Meter(self.bridge, id)).meters.remove(&id);
                    self.remove_users(Target::Meter(id), RemovalReason::MeterDelete);
                }
                Ok(())
            }
        }
    }

    fn put_meter(&mut self, meter: Meter) -> Result<(), OfError> {
        if meter.bands.len() > MAX_BANDS {
            return Err(OfError::OutOfBands);
        }
        let (id, now) = (meter.id, self.now);
        let meters = &mut self.change(Dependency::Meter(self.bridge, id)).meters;
        let entry = MeterEntry::new(meter, meters.get(&id).map(Arc::as_ref), now);
        meters.insert(id, Arc::new(entry));
        Ok(())
    }
}

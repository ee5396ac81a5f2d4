//! One bond. Every input ends in [`Bond::update`], which derives the rest of the view.

mod buckets;
mod command;
mod handover;
mod restore;
mod roles;
#[cfg(test)]
mod tests;
mod transmit;

use std::collections::BTreeSet;
use std::mem::take;
use std::sync::Arc;

use troupe_views::{Balance, BondMember, BondView, Bucket, LacpMux, LacpStatus, MacView};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::balance::Move;
use crate::spec::BondSpec;
use crate::{lacp, learning, member};

/// A step that is safe only once the cached flows obey the view that was published with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FollowUp {
    /// Tell the partner that this member is collecting.
    Collect(IfaceId),
    /// These buckets' frames are admitted on their new members, so their output can follow.
    Move(Vec<Move>),
    /// Send these buckets' learning packets: no frame on a former member can undo them now.
    Teach(Vec<u8>),
}

impl FollowUp {
    fn teach_all() -> Self {
        Self::Teach((0..=u8::MAX).collect())
    }
}

pub type Frame = (IfaceId, Vec<u8>);

pub struct Bond {
    view: BondView,
    spec: BondSpec,
    macs: MacView,
    follow_ups: Vec<FollowUp>,
    marker_responses: Vec<Frame>,
    /// The buckets whose stations are to be queued for learning packets.
    to_teach: BTreeSet<u8>,
    learning: learning::Queue,
}

impl Bond {
    pub fn new(spec: BondSpec, lacp_key: u16, macs: MacView, now: Time) -> Self {
        let mut bond = Self::without_members(spec, lacp_key, macs, now);
        bond.follow_members(now);
        bond.view.members.iter_mut().for_each(member::end_delay);
        bond.update(now);
        bond
    }

    fn without_members(spec: BondSpec, lacp_key: u16, macs: MacView, now: Time) -> Self {
        let view = BondView {
            port: spec.port,
            bridge: spec.bridge,
            name: spec.name.clone(),
            settings: spec.settings.clone(),
            members: Vec::new(),
            active: None,
            balance: Balance::Blocked,
            lacp: LacpStatus::Off,
            lacp_key,
            buckets: Arc::new(std::array::from_fn(|_| Bucket::default())),
            sampled: now,
            next_rebalance: None,
            echoes_until: None,
            counters: Default::default(),
        };
        Self::around(view, spec, macs)
    }

    /// Carries on from a view, and repeats the follow-ups that may have been lost with its owner.
    pub fn resume(view: BondView, spec: BondSpec, macs: MacView, now: Time) -> Self {
        let is_opening = |member: &&BondMember| {
            member.lacp.as_ref().is_some_and(|port| port.mux == LacpMux::Opening)
        };
        let opening = view.members.iter().filter(is_opening);
        let collect = opening.map(|member| FollowUp::Collect(member.iface));
        let follow_ups = collect.chain([FollowUp::teach_all()]).collect();
        let mut bond = Self { follow_ups, ..Self::around(view, spec, macs) };
        bond.follow_spec(now);
        bond
    }

    fn around(view: BondView, spec: BondSpec, macs: MacView) -> Self {
        Self {
            view,
            spec,
            macs,
            follow_ups: Vec::new(),
            marker_responses: Vec::new(),
            to_teach: BTreeSet::new(),
            learning: learning::Queue::default(),
        }
    }

    pub fn view(&self) -> &BondView {
        &self.view
    }

    pub fn take_follow_ups(&mut self) -> Vec<FollowUp> {
        take(&mut self.follow_ups)
    }

    /// Returns whether anything differed.
    pub fn configure(&mut self, spec: BondSpec, now: Time) -> bool {
        let differs = self.spec != spec;
        if differs {
            self.spec = spec;
            self.follow_spec(now);
        }
        differs
    }

    fn follow_spec(&mut self, now: Time) {
        let dropped_duplicates = self.view.drops_duplicates();
        let new = self.spec.settings.clone();
        let old = std::mem::replace(&mut self.view.settings, new.clone());
        let is_rehashed = (old.mode, old.hash_basis) != (new.mode, new.hash_basis);
        if is_rehashed {
            self.empty_buckets();
        }
        if old.rebalance.interval != new.rebalance.interval {
            self.view.next_rebalance = None;
        }
        let stays = |iface| self.spec.members.iter().any(|member| member.iface == iface);
        if is_rehashed || !self.view.members.iter().all(|member| stays(member.iface)) {
            self.follow_ups.push(FollowUp::teach_all());
        }
        self.follow_members(now);
        self.update(now);
        if self.view.drops_duplicates() && (is_rehashed || !dropped_duplicates) {
            self.doubt_upstream(is_rehashed, now);
        }
    }

    fn follow_members(&mut self, now: Time) {
        let former = take(&mut self.view.members);
        for wanted in &self.spec.members {
            let kept = former.iter().find(|member| member.iface == wanted.iface);
            let mut member = kept.cloned().unwrap_or_else(|| member::new(wanted));
            member::follow_device(&mut member, wanted, now);
            member.lacp = self.spec.lacp_actor(wanted, self.view.lacp_key).map(|actor| {
                let mut port = member.lacp.take().unwrap_or_else(|| lacp::port::new(actor));
                lacp::port::configure(&mut port, actor, now);
                port
            });
            self.view.members.push(member);
        }
    }

    /// Takes a slow-protocols frame.
    pub fn receive(&mut self, iface: IfaceId, frame: &[u8], now: Time) {
        let Some(BondMember { lacp: Some(port), mac, .. }) = self.member_mut(iface) else { return };
        if let Some(response) = lacp::port::receive(port, frame, now) {
            let frame = response.to_frame(*mac);
            self.marker_responses.push((iface, frame));
        }
        self.update(now);
    }

    pub fn follow_up(&mut self, step: FollowUp, now: Time) {
        match step {
            FollowUp::Collect(iface) => {
                if let Some(BondMember { lacp: Some(port), .. }) = self.member_mut(iface) {
                    lacp::port::opened(port);
                }
            }
            FollowUp::Move(moves) => self.finish_moves(&moves, now),
            FollowUp::Teach(buckets) => self.to_teach.extend(buckets),
        }
        self.update(now);
    }

    /// Brings the view up to `now`.
    pub fn update(&mut self, now: Time) {
        let has_new_member = self.assign_roles(now);
        self.place_buckets(has_new_member, now);
        self.advance_handovers(now);
    }

    /// When `update`, `transmit` or `take_due_rebalance` next has something to do.
    pub fn deadline(&self) -> Option<Time> {
        let view = &self.view;
        let members = view.members.iter().flat_map(|member| {
            let lacp = member.lacp.as_ref().and_then(lacp::port::deadline);
            [member.link.delay_ends(&view.settings), lacp]
        });
        let own = [view.next_rebalance, view.echoes_until, self.learning.deadline()];
        members.chain(own).chain([self.handover_deadline()]).flatten().min()
    }

    fn member_mut(&mut self, iface: IfaceId) -> Option<&mut BondMember> {
        self.view.members.iter_mut().find(|member| member.iface == iface)
    }

    fn enabled(&self) -> Vec<IfaceId> {
        let enabled = self.view.members.iter().filter(|member| member.enabled);
        enabled.map(|member| member.iface).collect()
    }

    fn has_carrier(&self, iface: Option<IfaceId>) -> bool {
        let member = iface.and_then(|iface| self.view.member(iface));
        member.is_some_and(|member| member.link.has_carrier())
    }

    fn bucket_mut(&mut self, number: u8) -> &mut Bucket {
        &mut Arc::make_mut(&mut self.view.buckets)[usize::from(number)]
    }
}

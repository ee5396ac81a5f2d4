//! Taking a bond over from an earlier run of the daemon.

use std::sync::Arc;

use troupe_config::{BondSettings, LacpMode};
use troupe_views::{LacpStatus, MacView, MemberLink};
use troupe_vocabulary::time::Time;

use super::{Bond, FollowUp};
use crate::saved::SavedBond;
use crate::spec::BondSpec;
use crate::{lacp, member};

impl Bond {
    /// Whatever has changed since it was saved is then handled like any other change.
    pub fn restore(saved: &SavedBond, spec: BondSpec, key: u16, macs: MacView, now: Time) -> Self {
        let mut bond = Self::without_members(spec, key, macs, now);
        let view = &mut bond.view;
        view.settings =
            Arc::new(BondSettings { hash_basis: saved.hash_basis, ..(*view.settings).clone() });
        let buckets = Arc::make_mut(&mut view.buckets);
        for wanted in &bond.spec.members {
            let found = saved.members.get(&wanted.name);
            let Some(was) = found.filter(|was| was.ifindex == wanted.ifindex) else { continue };
            let mut member = member::new(wanted);
            (member.enabled, member.held_down) = (was.enabled, was.held_down);
            if was.enabled || was.held_down {
                member.link = MemberLink::Up;
            }
            member.lacp =
                was.lacp.map(|[us, them]| lacp::port::restore(us.into(), them.into(), now));
            view.members.push(member);
            for &number in &was.buckets {
                let bucket = &mut buckets[usize::from(number)];
                bucket.member = Some(wanted.iface);
                bucket.mark_heard(now);
            }
        }
        let active = view.members.iter().find(|it| saved.active.as_ref() == Some(&it.name));
        view.active = active.map(|member| member.iface);
        view.lacp = match view.settings.lacp {
            LacpMode::Off => LacpStatus::Off,
            _ if view.members.iter().any(|member| member.lacp.is_some()) => LacpStatus::Negotiated,
            _ => LacpStatus::Configured,
        };
        bond.view.balance = bond.balance_in_force();

        let members: Vec<_> = bond.spec.members.iter().map(|member| member.iface).collect();
        saved.in_handover.iter().for_each(|&number| bond.also_admit(number, &members, now));
        bond.follow_ups.push(FollowUp::Teach(saved.in_handover.clone()));
        bond.follow_spec(now);
        bond
    }
}

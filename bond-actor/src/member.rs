//! A member's carrier, and the delays between it and the member's use.

use troupe_config::BondSettings;
use troupe_views::{Admits, BondMember, MemberLink};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::time::Time;

use crate::spec::MemberSpec;

pub fn new(spec: &MemberSpec) -> BondMember {
    BondMember {
        iface: spec.iface,
        name: spec.name.clone(),
        ifindex: spec.ifindex,
        mac: spec.mac,
        link: MemberLink::Down,
        held_down: false,
        enabled: false,
        admits: Admits::Nothing(DropReason::BondMemberDisabled),
        lacp: None,
        disables: 0,
    }
}

pub fn follow_device(member: &mut BondMember, spec: &MemberSpec, now: Time) {
    // A device that is gone will not be back within the downdelay.
    if member.ifindex != spec.ifindex {
        (member.link, member.held_down) = (MemberLink::Down, false);
    }
    (member.ifindex, member.mac) = (spec.ifindex, spec.mac);
    member.held_down &= member.link.has_carrier() == spec.carrier;
    member.link = match (member.link, spec.carrier) {
        (MemberLink::Down, true) => MemberLink::Rising(now),
        (MemberLink::Rising(_), false) => MemberLink::Down,
        (MemberLink::Up, false) => MemberLink::Falling(now),
        (MemberLink::Falling(_), true) => MemberLink::Up,
        (unchanged, _) => unchanged,
    };
}

pub fn end_delay_if_due(member: &mut BondMember, settings: &BondSettings, now: Time) {
    if member.link.delay_ends(settings).is_some_and(|due| due <= now) {
        end_delay(member);
    }
}

pub fn end_delay(member: &mut BondMember) {
    member.link = if member.link.has_carrier() { MemberLink::Up } else { MemberLink::Down };
}

/// Enables the members whose link is up and that `is_allowed`. If that leaves none, the first
/// to have regained carrier is spared its updelay.
pub fn enable(members: &mut [BondMember], is_allowed: impl Fn(&BondMember) -> bool) {
    let is_candidate = |member: &BondMember| !member.held_down && is_allowed(member);
    let is_usable = |member: &BondMember| {
        is_candidate(member) && matches!(member.link, MemberLink::Up | MemberLink::Falling(_))
    };
    if !members.iter().any(is_usable) {
        let rising = members.iter_mut().filter_map(|member| match member.link {
            MemberLink::Rising(since) if is_candidate(member) => Some((since, member)),
            _ => None,
        });
        if let Some((_, first)) = rising.min_by_key(|&(since, _)| since) {
            end_delay(first);
        }
    }
    for member in members {
        let enabled = is_usable(member);
        member.disables += u64::from(member.enabled && !enabled);
        member.enabled = enabled;
    }
}

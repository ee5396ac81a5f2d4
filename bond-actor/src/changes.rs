//! Which cached flows a new view of a bond puts in doubt.
//!
//! This mirrors what translation reads under each dependency, so no transition can forget one.

use troupe_views::{Admits, Balance, BondView, Bonds, Bucket, LearningPackets};
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::IfaceId;

/// `None` stands for a bond that does not exist.
pub fn between(old: Option<&BondView>, new: Option<&BondView>) -> Vec<Dependency> {
    let (Some(old), Some(new)) = (old, new) else {
        return old.or(new).map(everything).unwrap_or_default();
    };
    let members = old.members.iter().chain(&new.members).map(|member| member.iface);
    let inputs = members.clone().filter(|&iface| input(old, iface) != input(new, iface));
    let mut changes: Vec<_> = inputs.map(Dependency::BondInput).collect();
    let liveness = members.clone().filter(|&iface| may_send(old, iface) != may_send(new, iface));
    changes.extend(liveness.map(Dependency::Link));
    let multicast =
        members.filter(|&iface| takes_multicast(old, iface) != takes_multicast(new, iface));
    changes.extend(multicast.map(Dependency::BondMulticast));
    if output(old) != output(new) {
        changes.push(Dependency::BondOutput(new.port));
    }
    let buckets = (0..=u8::MAX).filter(|&n| differs(old.bucket(n), new.bucket(n)));
    changes.extend(buckets.map(|number| Dependency::BondBucket(new.port, number)));
    changes
}

/// Every flow that rests on a bucket also rests on one of these.
pub fn everything(bond: &BondView) -> Vec<Dependency> {
    let members = bond.members.iter().map(|member| member.iface);
    let inputs = members.flat_map(|iface| [Dependency::BondInput(iface), Dependency::Link(iface)]);
    inputs.chain([Dependency::BondOutput(bond.port)]).collect()
}

fn input(bond: &BondView, iface: IfaceId) -> Option<impl PartialEq> {
    let member = bond.member(iface)?;
    let one_copy =
        bond.drops_duplicates().then_some((bond.settings.hash_basis, member.link.has_carrier()));
    let refusal = match member.admits {
        Admits::Nothing(reason) => Some(reason),
        Admits::Unicast | Admits::Everything => None,
    };
    Some((refusal, bond.lacp, bond.reflects(), one_copy))
}

fn may_send(bond: &BondView, iface: IfaceId) -> bool {
    bond.member(iface).is_some_and(|member| bond.lacp_allows(member))
}

fn takes_multicast(bond: &BondView, iface: IfaceId) -> bool {
    bond.member(iface).is_some_and(|member| member.admits == Admits::Everything)
}

/// Whether the change is about a member without carrier. It has no frames to deliver, and other
/// changes move the bond's traffic off it.
pub fn can_wait(change: &Dependency, bonds: &Bonds) -> bool {
    use Dependency::{BondInput, BondMulticast, Link};
    let (BondInput(iface) | BondMulticast(iface) | Link(iface)) = change else {
        return false;
    };
    let member = bonds.values().find_map(|bond| bond.member(*iface));
    member.is_some_and(|member| !member.link.has_carrier())
}

fn output(bond: &BondView) -> impl PartialEq {
    let sole_member = bond.active.filter(|_| bond.balance == Balance::ActiveBackup);
    (bond.balance, bond.settings.hash_basis, sole_member)
}

fn differs(old: &Bucket, new: &Bucket) -> bool {
    fn admitted(bucket: &Bucket) -> Option<impl PartialEq + use<'_>> {
        let handover = bucket.handover.as_ref()?;
        Some((
            &handover.others,
            (handover.learning_packets == LearningPackets::Learned).then_some(&handover.taught),
        ))
    }
    old.member != new.member || admitted(old) != admitted(new)
}

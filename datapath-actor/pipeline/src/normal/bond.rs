//! Which frames the learning switch accepts from a bond.

use troupe_views::{Admits, BondView, Iface, LacpStatus, MacEntry, Port, Station, Via};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, Field};
use troupe_vocabulary::ids::IfaceId;

use super::announcement;
use crate::context::Context;
use crate::translation::SlowReason;

/// Whether the bond accepts a frame on this member. `source` is its source's MAC entry.
pub fn admit(
    context: &mut Context<'_>,
    port: &Port,
    member: &Iface,
    vlan: u16,
    source: Option<&MacEntry>,
) -> Result<Via, DropReason> {
    context.depend(Dependency::BondInput(member.id));
    let bond = context.views.bonds.get(&port.id).ok_or(DropReason::BondMemberDisabled)?;
    let destination = MacAddr::from_u64(context.consult(Field::EthDst) as u64);
    if destination.is_multicast() {
        context.depend(Dependency::BondMulticast(member.id));
    }
    match bond.member(member.id).ok_or(DropReason::BondMemberDisabled)?.admits {
        Admits::Nothing(reason) => return Err(reason),
        Admits::Unicast if destination.is_multicast() => {
            return Err(DropReason::BondMulticastOnInactive);
        }
        Admits::Unicast | Admits::Everything => {}
    }
    if bond.lacp != LacpStatus::Negotiated
        && source.is_none_or(|entry| entry.port != port.id)
        && announcement::is_learning_packet(context)
    {
        return Err(DropReason::BondReflection);
    }
    if let Some(entry) = source.filter(|entry| bond.reflects() && entry.port != port.id) {
        admit_moved_source(context, bond, entry)?;
    }
    if bond.drops_duplicates() && !destination.is_multicast() {
        admit_one_copy(context, bond, member.id, Station { vlan, mac: destination })?;
    }
    context.note(|| format!("bond {:?} accepts it on {:?}", bond.name, member.name));
    let lock = bond.settings.garp_lock;
    Ok(if bond.reflects() { Via::Bond { lock } } else { Via::PlainPort })
}

/// A frame whose source is learned on another port is our own, unless it announces a move.
fn admit_moved_source(
    context: &mut Context<'_>,
    bond: &BondView,
    entry: &MacEntry,
) -> Result<(), DropReason> {
    if entry.is_static || !announcement::is_announcement(context) {
        return Err(DropReason::BondReflection);
    }
    if entry.announced.is_some_and(|at| context.input.now - at < bond.settings.garp_lock) {
        // Nothing revalidates a flow when the lock runs out.
        context.keep_uncached(SlowReason::Learning);
        return Err(DropReason::BondAnnouncementLocked);
    }
    Ok(())
}

/// The upstream switch sends unicast to the member that it heard the destination on, or floods
/// it to all. A frame on any other member therefore has a twin.
fn admit_one_copy(
    context: &mut Context<'_>,
    bond: &BondView,
    member: IfaceId,
    destination: Station,
) -> Result<(), DropReason> {
    let number = destination.bucket(bond.settings.hash_basis);
    context.depend(Dependency::BondBucket(bond.port, number));
    let bucket = bond.bucket(number);
    if bucket.may_arrive_only_on(member, destination) {
        return Ok(());
    }
    let Some(usual) = bucket.member.and_then(|iface| bond.member(iface)) else { return Ok(()) };
    // During a downdelay the usual member has no link for the twin to arrive on.
    context.depend(Dependency::BondInput(usual.iface));
    if usual.link.has_carrier() { Err(DropReason::BondDuplicate) } else { Ok(()) }
}

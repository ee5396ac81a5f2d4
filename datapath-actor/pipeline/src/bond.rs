//! Frames that come from a bond or go to one.

use troupe_views::{Admits, Balance, BondView, Iface, LacpStatus, MacEntry, Port, Station, Via};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, Field, ethertype};
use troupe_vocabulary::ids::IfaceId;

use crate::context::Context;
use crate::{Effect, SlowReason, announcement};

/// Whether the bond actor takes the frame, before any table sees it.
pub fn takes_slow_protocol(context: &mut Context<'_>, iface: &Iface) -> bool {
    if context.flow.eth_type != ethertype::SLOW_PROTOCOLS || context.flow.vlan_tci[0] != 0 {
        return false;
    }
    context.depend(Dependency::BondInput(iface.id));
    let member = context.views.bonds.get(&iface.port).and_then(|bond| bond.member(iface.id));
    let runs_lacp = member.is_some_and(|member| member.lacp.is_some());
    if runs_lacp {
        context.note(|| format!("taken by LACP on {:?}", iface.name));
        context.deliver(Effect::SlowProtocol(iface.id), SlowReason::Protocol);
    }
    runs_lacp
}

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

/// Sends the frame, which is tagged for this port already, on one of its members.
pub fn send(context: &mut Context<'_>, port: &Port, vlan: u16) {
    context.depend(Dependency::BondOutput(port.id));
    let Some(bond) = context.views.bonds.get(&port.id) else {
        return context.drop_because(DropReason::BondNoMember);
    };
    let basis = bond.settings.hash_basis;
    // A controller's own frame has no input interface to be looked up on again.
    let can_recirculate = context.views.topology.ifaces.contains_key(&context.input.key.iface());
    match bond.balance {
        Balance::Blocked => context.drop_because(DropReason::LacpNotNegotiated),
        Balance::ActiveBackup => {
            context.note(|| format!("bond {:?}: the active member", bond.name));
            send_on(context, bond, bond.active);
        }
        Balance::ByConnection if can_recirculate => {
            context.note(|| format!("bond {:?}: the connection's hash picks a bucket", bond.name));
            context.out.actions.push(Action::Hash { basis });
            context.recirculate(recirc_id(bond));
        }
        Balance::BySource | Balance::ByConnection => {
            let mac = MacAddr::from_u64(context.consult(Field::EthSrc) as u64);
            send_by_bucket(context, bond, Station { vlan, mac }.bucket(basis));
        }
    }
}

/// Goes on with a frame that `send` recirculated. Only the bucket's bits of the hash are
/// consulted, so any number of connections share at most 256 flows for each input and type.
pub fn resume(context: &mut Context<'_>) {
    let wanted = context.flow.recirc_id;
    let Some(bond) = context.views.bonds.values().find(|bond| recirc_id(bond) == wanted) else {
        // There is no bond to depend on, should one take this number later.
        context.keep_uncached(SlowReason::Protocol);
        return context.drop_because(DropReason::BondNoMember);
    };
    context.depend(Dependency::BondOutput(bond.port));
    if !bond.balance.uses_buckets() {
        // The flow that recirculated this frame is about to be rewritten.
        return send_on(context, bond, bond.active);
    }
    context.out.mask.add_bits(Field::DpHash, u8::MAX.into());
    send_by_bucket(context, bond, context.flow.dp_hash as u8);
}

/// The key is unique among bonds and the same after a restart, as adopted flows need.
fn recirc_id(bond: &BondView) -> u32 {
    bond.lacp_key.into()
}

fn send_by_bucket(context: &mut Context<'_>, bond: &BondView, number: u8) {
    context.note(|| format!("bond {:?}: bucket {number}", bond.name));
    context.depend(Dependency::BondBucket(bond.port, number));
    let bucket = bond.bucket(number);
    if bucket.member.is_some() {
        context.account(bucket.sent.clone());
    }
    send_on(context, bond, bucket.member);
}

fn send_on(context: &mut Context<'_>, bond: &BondView, member: Option<IfaceId>) {
    if let Some(member) = member {
        context.depend(Dependency::Iface(member));
        context.depend(Dependency::Link(member));
    }
    // The bond actor may not have seen yet that the interface has left the bond.
    let iface = member.and_then(|member| context.views.topology.ifaces.get(&member));
    match iface.filter(|iface| iface.port == bond.port) {
        Some(iface) => crate::openflow::output_if_forwarding(context, iface),
        None => context.drop_because(DropReason::BondNoMember),
    }
}

//! Picks the member of a bond that a frame leaves by.

use troupe_views::{Balance, BondView, Port, Station};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, Field};
use troupe_vocabulary::ids::IfaceId;

use super::output;
use crate::context::Context;
use crate::translation::SlowReason;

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
        Some(iface) => output::send(context, iface),
        None => context.drop_because(DropReason::BondNoMember),
    }
}

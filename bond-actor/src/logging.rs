//! The log of what happened to a bond. It is written after the change has been passed to the installers, so that
//! a slow log does not lengthen an outage.

use tracing::{info, warn};
use troupe_views::{Balance, BondMember, BondView, LacpMux, LacpStatus};

pub fn record(old: Option<&BondView>, new: &BondView) {
    let bond = &new.name;
    for member in &new.members {
        let before = old.and_then(|old| old.member(member.iface));
        let name = &member.name;
        match (before.is_some_and(|before| before.enabled), member.enabled) {
            (false, true) => info!("bond {bond:?}: member {name:?} is enabled"),
            (true, false) => warn!("bond {bond:?}: member {name:?} is disabled: {}", why(member)),
            _ => {}
        }
        if is_mismatched(member) && !before.is_some_and(is_mismatched) {
            warn!(
                "bond {bond:?}: member {name:?} is left out: its LACP partner is this system, or \
                 cannot be aggregated with the other members'; check its cable and switch port"
            );
        }
    }
    if old.and_then(|old| old.active) != new.active {
        match new.active.and_then(|iface| new.member(iface)) {
            Some(member) => info!("bond {bond:?}: the active member is {:?}", member.name),
            None => warn!("bond {bond:?}: no member is enabled, so nothing is sent"),
        }
    }
    if old.is_none_or(|old| (old.lacp, old.balance) != (new.lacp, new.balance)) {
        match (new.lacp, new.balance) {
            (LacpStatus::Off, _) => {}
            (LacpStatus::Negotiated, _) => info!("bond {bond:?}: LACP is negotiated"),
            (_, Balance::Blocked) => info!("bond {bond:?}: blocked until LACP is negotiated"),
            _ => info!("bond {bond:?}: active-backup until LACP is negotiated"),
        }
    }
}

fn why(member: &BondMember) -> &'static str {
    if member.held_down {
        "by an operator's command"
    } else if member.link.has_carrier() {
        "no LACP partner is collecting on it"
    } else {
        "no carrier"
    }
}

fn is_mismatched(member: &BondMember) -> bool {
    let port = member.lacp.as_ref().filter(|_| !member.held_down);
    port.is_some_and(|port| port.partner.is_some() && port.mux == LacpMux::Detached)
}

//! Which members form the aggregate, when they do not all lead to the same partner.

use std::cmp::Reverse;

use troupe_views::{BondMember, LacpMux, LacpReceive, LacpState};
use troupe_vocabulary::MacAddr;

/// What members must have in common to be aggregated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Aggregate {
    system_priority: u16,
    system: MacAddr,
    key: u16,
    /// Our own port, if the partner's cannot be aggregated with any other.
    individual: Option<u16>,
}

/// The aggregate that a member could be part of.
pub fn aggregate_of(member: &BondMember) -> Option<Aggregate> {
    let port = member.lacp.as_ref().filter(|_| !member.held_down)?;
    // A link that leads back to this system would be a loop.
    let partner = port.partner.filter(|partner| partner.system != port.actor.system)?;
    Some(Aggregate {
        system_priority: partner.system_priority,
        system: partner.system,
        key: partner.key,
        individual: (!partner.state.contains(LacpState::AGGREGATION)).then_some(port.actor.port),
    })
}

/// The aggregate with the most live members; then the one in use; then the best priority.
pub fn select(members: &[BondMember]) -> Option<Aggregate> {
    members.iter().filter_map(aggregate_of).max_by_key(|&aggregate| {
        let inside = members.iter().filter(|member| aggregate_of(member) == Some(aggregate));
        let mut ports = inside.filter_map(|member| member.lacp.as_ref());
        let live = ports.clone().filter(|port| matches!(port.receive, LacpReceive::Current(_)));
        (live.count(), ports.any(|port| port.mux != LacpMux::Detached), Reverse(aggregate))
    })
}

//! Frames that come from a bond or go to one.

use troupe_messages::drops::DropReason;
use troupe_messages::mail::Via;
use troupe_messages::view::{Iface, MacEntry, Port};

use crate::context::Context;

/// Whether the bond actor takes the frame, before any table sees it.
pub fn takes_slow_protocol(_context: &mut Context<'_>, _iface: &Iface) -> bool {
    false
}

/// Whether the bond accepts a frame on this member. `source` is its source's MAC entry.
pub fn admit(
    _context: &mut Context<'_>,
    _port: &Port,
    _member: &Iface,
    _vlan: u16,
    _source: Option<&MacEntry>,
) -> Result<Via, DropReason> {
    Err(DropReason::BondMemberDisabled)
}

/// Sends the frame, which is tagged for this port already, on one of its members.
pub fn send(context: &mut Context<'_>, _port: &Port, _vlan: u16) {
    context.drop_because(DropReason::BondNoMember);
}

/// Goes on with a frame that `send` recirculated.
pub fn resume(context: &mut Context<'_>) {
    context.drop_because(DropReason::BondNoMember);
}

//! Sampling and accounting for sFlow, NetFlow and IPFIX.

use troupe_messages::view::Iface;

use crate::context::Context;

/// Wraps a frame's passage through one bridge, which it entered by `_iface`.
pub fn observe<'a>(context: &mut Context<'a>, _iface: &Iface, passage: impl FnOnce(&mut Context<'a>)) {
    passage(context);
}

//! Frames by which a host says where it now is.

use troupe_messages::flow::{Field, ethertype};

use crate::context::Context;

/// Adds to the mask what it takes to tell.
pub fn is_announcement(context: &mut Context<'_>) -> bool {
    context.flow.eth_type == ethertype::ARP
        && context.consult(Field::EthDst) == Field::EthDst.all_bits()
        && (context.consult(Field::ArpOp) == 2
            || context.consult(Field::NwSrc) == context.consult(Field::NwDst))
}

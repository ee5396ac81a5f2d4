//! Frames by which a host says where it now is.
//!
//! Each test consults a field only once the earlier ones have passed, so ordinary traffic keeps
//! its wide flows, and yet no cached flow covers both an announcement and another frame.

use troupe_views::LEARNING_PACKET_MARK;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::{Field, ethertype, ip_proto};

use crate::context::Context;

const ARP_REQUEST: u128 = 1;
const ARP_REPLY: u128 = 2;
const RARP_REQUEST: u128 = 3;
const NEIGHBOUR_ADVERTISEMENT: u128 = 136;
/// An advertisement for all nodes is an unsolicited one (RFC 4861, section 7.2.6).
const ALL_IPV6_NODES: MacAddr = MacAddr([0x33, 0x33, 0, 0, 0, 1]);

/// A gratuitous ARP, QEMU's RARP for a migrated guest, or an unsolicited neighbour advertisement.
pub fn is_announcement(context: &mut Context<'_>) -> bool {
    let eth_type = context.flow.eth_type;
    match eth_type {
        ethertype::ARP if is_for(context, MacAddr::BROADCAST) => {
            match context.consult(Field::ArpOp) {
                ARP_REQUEST => context.consult(Field::NwSrc) == context.consult(Field::NwDst),
                operation => operation == ARP_REPLY,
            }
        }
        ethertype::RARP => is_rarp_request(context) && !is_learning_packet(context),
        ethertype::IPV6 => {
            is_for(context, ALL_IPV6_NODES)
                && context.consult(Field::NwProto) == u128::from(ip_proto::ICMPV6)
                && context.consult(Field::TpSrc) == NEIGHBOUR_ADVERTISEMENT
        }
        _ => false,
    }
}

/// A RARP that troupe sent in a host's name. It says nothing about where that host is now.
pub fn is_learning_packet(context: &mut Context<'_>) -> bool {
    is_rarp_request(context) && context.consult(Field::NwDst) == u128::from(LEARNING_PACKET_MARK)
}

fn is_rarp_request(context: &mut Context<'_>) -> bool {
    context.flow.eth_type == ethertype::RARP
        && is_for(context, MacAddr::BROADCAST)
        && context.consult(Field::ArpOp) == RARP_REQUEST
}

fn is_for(context: &mut Context<'_>, destination: MacAddr) -> bool {
    context.consult(Field::EthDst) == u128::from(destination.to_u64())
}

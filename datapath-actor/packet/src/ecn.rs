//! Congestion marks across a tunnel, by RFC 6040.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::ethertype;

use crate::bytes::{be16, put16};
use crate::checksum::{self, offset};
use crate::extract::survey;

const MASK: u8 = 0b11;
const NOT_ECT: u8 = 0b00;
const ECT_1: u8 = 0b01;
const ECT_0: u8 = 0b10;
const CE: u8 = 0b11;

/// The outer header's traffic class. As in Linux, a mark that the frame has already stays inside.
pub fn outer_tos(configured: u8, inner: u8) -> u8 {
    configured & !MASK | if inner & MASK == CE { ECT_0 } else { inner & MASK }
}

/// Carries the outer header's mark over to the frame. A sender that cannot read marks needs a loss.
#[inline]
pub fn decapsulate(outer_tos: u8, frame: &mut [u8]) -> Result<(), DropReason> {
    let outer = outer_tos & MASK;
    if outer != CE && outer != ECT_1 {
        return Ok(());
    }
    let (key, layout) = survey(frame);
    match key.nw_tos & MASK {
        _ if !key.is_ip() || !layout.has_network => {}
        NOT_ECT if outer == CE => return Err(DropReason::TunnelCongestion),
        NOT_ECT | CE => {}
        _ => _ = mark(frame, layout.network, key.eth_type == ethertype::IPV4, outer),
    }
    Ok(())
}

fn mark(frame: &mut [u8], ip: usize, is_ipv4: bool, ecn: u8) -> Option<()> {
    let (old, shift) = (be16(frame, ip)?, if is_ipv4 { 0 } else { 4 });
    let new = old & !(u16::from(MASK) << shift) | u16::from(ecn) << shift;
    put16(frame, ip, new)?;
    if is_ipv4 {
        checksum::mend(frame, ip + offset::IPV4, checksum::difference(old, new))?;
    }
    Some(())
}

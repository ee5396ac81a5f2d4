//! Frames for the tests, written from the Ethernet type on.

use proptest::prelude::*;
use troupe_vocabulary::flow::FlowKey;

pub const TCP: &str = "0800 4500002800010000 4006 0000 0a000001 0a000002 \
                       c00b0050 00000001 00000000 5002 1000 0000 0000";
pub const TCP_CUT_SHORT: &str = "0800 4500002800010000 4006 0000 0a000001 0a000002";
pub const LATER_FRAGMENT: &str =
    "0800 4500001c00010010 4011 0000 0a000001 0a000002 c00b0035 00080000";
pub const ARP: &str = "0806 0001080006040001 020000000001 0a000001 000000000000 0a000002";
pub const SOLICITATION: &str = "86dd 60000000 0020 3aff fe800000000000000000000000000001 \
                                ff0200000000000000000001ff000002 87000000 00000000 \
                                fe800000000000000000000000000002 0101020000000001";
pub const ONE_LABEL: &str = "8847 00064140 45000014";
pub const TWO_LABELS: &str = "8847 000c8040 00064140 45000014";
pub const LLC: &str = "0026 424203 0000000000";
pub const PBB: &str = "88e7 00000064 020000000004 020000000003 0800";

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits: String = hex.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

fn frame(hex: &str) -> Vec<u8> {
    bytes(&format!("020000000002 020000000001 {hex}"))
}

pub fn key(hex: &str) -> FlowKey {
    key_of(&frame(hex))
}

fn key_of(frame: &[u8]) -> FlowKey {
    FlowKey { in_port: 1, ..crate::execute::key_of(frame) }
}

/// The keys of some frames that are damaged copies of one.
pub fn similar_keys() -> impl Strategy<Value = Vec<FlowKey>> {
    let tags = vec!["", "8100 2005", "88a8 0007 8100 0005", "8100 0001 8100 0002 8100 0003"];
    let bodies = vec![TCP, LATER_FRAGMENT, ARP, SOLICITATION, ONE_LABEL, TWO_LABELS, LLC, PBB];
    let damage = any::<(prop::sample::Index, Option<u8>)>();
    let parts = (prop::sample::select(tags), prop::sample::select(bodies));
    (parts, prop::collection::vec(damage, 16)).prop_map(|((tags, body), damages)| {
        let whole = frame(&format!("{tags} {body}"));
        let damaged = damages.into_iter().map(|(place, byte)| {
            let (mut frame, at) = (whole.clone(), place.index(whole.len()));
            match byte {
                Some(byte) => frame[at] = byte,
                None => frame.truncate(at.max(14)),
            }
            key_of(&frame)
        });
        damaged.chain([key_of(&whole)]).collect()
    })
}

//! The hash that spreads connections over bond members and group buckets.

use troupe_vocabulary::flow::{FlowKey, ip_proto};

/// Hashes the IP addresses, protocol and ports, or else the Ethernet addresses and type.
///
/// All fragments of a datagram hash alike. The result is never zero, which means "no hash", and
/// is the same in every run, so that a restart moves no connection.
pub fn flow_hash(key: &FlowKey, basis: u32) -> u32 {
    let words = if key.is_ip() {
        let has_ports = key.nw_frag == 0
            && matches!(key.nw_proto, ip_proto::TCP | ip_proto::UDP | ip_proto::SCTP);
        let ports = if has_ports { u64::from(key.tp_src) << 16 | u64::from(key.tp_dst) } else { 0 };
        // The fragments of an IPv6 datagram do not all name its protocol.
        let protocol = if key.nw_frag == 0 { key.nw_proto } else { 0 };
        let source = fold(key.ipv6_src) ^ u64::from(key.nw_src);
        let destination = fold(key.ipv6_dst) ^ u64::from(key.nw_dst);
        [source, destination, u64::from(protocol) << 32 | ports]
    } else {
        [widen(key.eth_src), widen(key.eth_dst), key.eth_type.into()]
    };
    let hash = words.into_iter().fold(mix(basis.into()), |state, word| mix(state ^ word));
    (hash as u32).max(1)
}

fn widen(address: [u8; 6]) -> u64 {
    address.into_iter().fold(0, |word, byte| word << 8 | u64::from(byte))
}

fn fold(address: [u8; 16]) -> u64 {
    let address = u128::from_be_bytes(address);
    mix((address >> 64) as u64) ^ address as u64
}

/// Multiplies by 2^64 over the golden ratio, twice, folding the high half down each time.
fn mix(word: u64) -> u64 {
    let round = |word: u64| {
        let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    };
    round(round(word))
}

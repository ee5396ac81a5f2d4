use std::collections::HashSet;

use proptest::prelude::*;
use troupe_packet::flow_hash;
use troupe_vocabulary::flow::ip_proto::{ICMP, SCTP, TCP, UDP};
use troupe_vocabulary::flow::{FlowKey, ethertype};

use crate::sample::{frame, key_of, samples};

const TEN_ONE_TO_TWO: &str = "0a000001 0a000002";
pub const SOLICITATION: &str = "87000000 00000000 fe800000000000000000000000000009";

pub fn ipv6(next_header: &str, rest: &str) -> Vec<u8> {
    frame(&format!("86dd 60000000 0020 {next_header} ff {} {rest}", "11".repeat(32)))
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn a_frame_has_the_key_that_it_was_built_from(sample in samples(&[TCP, UDP, SCTP, ICMP])) {
        prop_assert_eq!(key_of(&sample.frame()), sample.key);
    }
}

#[test]
fn two_tags_are_read_and_a_third_or_a_cut_one_is_the_type() {
    let tags = |rest| {
        let key = key_of(&frame(rest));
        (key.vlan_tpid, key.vlan_tci, key.eth_type)
    };
    assert_eq!(tags("8100 0000 9000"), ([0x8100, 0], [0x1000, 0], 0x9000));
    assert_eq!(tags("88a8 e00a 8100 0014 9000"), ([0x88a8, 0x8100], [0xf00a, 0x1014], 0x9000));
    assert_eq!(tags("8100 0001 8100 0002 8100 0003 9000"), ([0x8100; 2], [0x1001, 0x1002], 0x8100));
    assert_eq!(tags("8100 000a 08"), ([0, 0], [0, 0], 0x8100));
    assert_eq!(tags("8100 000a 88a8 00"), ([0x8100, 0], [0x100a, 0], 0x88a8));
}

#[test]
fn snap_gives_its_type_and_other_llc_none() {
    let snap = key_of(&frame(&format!(
        "0030 aaaa03 000000 0800 4500001400000000 40fd0000 {TEN_ONE_TO_TWO}"
    )));
    assert_eq!((snap.eth_type, snap.nw_dst), (ethertype::IPV4, 0x0a00_0002));
    for llc in ["424203 000000 0800", "aaaa03 00000c 2000", "aaaa03 000000 0100", "aaaa03"] {
        assert_eq!(key_of(&frame(&format!("0030 {llc}"))).eth_type, ethertype::NONE, "{llc}");
    }
}

#[test]
fn labels_are_read_to_the_bottom_or_the_third() {
    let labels = |stack| key_of(&frame(&format!("8847 {stack}"))).mpls_lse;
    assert_eq!(labels("00001040 00002140 00003040"), [0x1040, 0x2140, 0]);
    assert_eq!(labels("00001040 00002040 00003040 00004140"), [0x1040, 0x2040, 0x3040]);
    assert_eq!(labels("00001040 0000"), [0x1040, 0, 0]);
    assert_eq!(key_of(&frame("88e7 20123456")).pbb_itag, 0x2012_3456);
}

#[test]
fn arp_counts_only_for_ethernet_and_ipv4() {
    let arp =
        |head: &str| key_of(&frame(&format!("{head} 0a0a0a0a0a0a 0a000001 0b0b0b0b0b0b 0a000002")));
    let key = arp("8035 0001 0800 0604 0003");
    assert_eq!((key.arp_op, key.arp_sha, key.arp_tha), (3, [10; 6], [11; 6]));
    assert_eq!((key.nw_src, key.nw_dst), (0x0a00_0001, 0x0a00_0002));
    assert_eq!(arp("0806 0001 0800 0604 0101").arp_op, 0);
    assert_eq!(arp("0806 0006 0800 0604 0001").nw_src, 0);
}

#[test]
fn ipv4_fragments_options_and_cut_headers() {
    let read = |start: &str, rest: &str| {
        let key = key_of(&frame(&format!("0800 {start} 0000 {TEN_ONE_TO_TWO} {rest}")));
        (key.nw_proto, key.nw_frag, key.tp_dst)
    };
    let udp = "0001 0002 0008 0000";
    assert_eq!(read("4500001c 0000 2000 4011", udp), (UDP, 1, 2));
    assert_eq!(read("4500001c 0000 0001 4011", udp), (UDP, 3, 0));
    assert_eq!(read("46000020 0000 4000 4011", &format!("01010101 {udp}")), (UDP, 0, 2));
    assert_eq!(read("4500001c 0000 0000 4011", "0001 0002 0008 00"), (UDP, 0, 0));
    assert_eq!(read("4400001c 0000 0000 4011", udp), (0, 0, 0));
    assert_eq!(read("4f00001c 0000 0000 4011", udp), (0, 0, 0));
    for (data_offset, port) in [(4, 0), (5, 2), (6, 0)] {
        let tcp = format!("0001 0002 00000000 00000000 {data_offset}002 0000 0000 0000");
        assert_eq!(read("45000028 0000 0000 4006", &tcp), (TCP, 0, port));
    }
}

#[test]
fn ipv6_extension_headers() {
    let read = |first, chain: &[&str]| {
        let headers: String = chain.iter().map(|start| format!("{start:0<16}")).collect();
        let key = key_of(&ipv6(first, &format!("{headers} 0001 0002 0008 0000")));
        (key.nw_proto, key.nw_frag, key.tp_dst, key.ipv6_exthdr)
    };
    assert_eq!(read("00", &["3c", "2b", "2c", "33000001", "3c", "11"]), (UDP, 1, 2, 0x07c));
    assert_eq!(read("2c", &["11000008"]), (44, 3, 0, 0x010));
    assert_eq!(read("2b", &["00", "11"]), (UDP, 0, 2, 0x160));
    assert_eq!(read("2b", &["2b", "11"]), (UDP, 0, 2, 0x0a0));
    assert_eq!(read("32", &[]), (50, 0, 0, 0x002));
    assert_eq!(read("3b", &[]), (59, 0, 0, 0x001));
    assert_eq!(read("00", &["3c09"]), (59, 0, 0, 0x048));
}

#[test]
fn neighbour_discovery() {
    let read = |options| {
        let key = key_of(&ipv6("3a", &format!("{SOLICITATION} {options}")));
        (key.nd_target[15], key.arp_sha[0], key.arp_tha[0])
    };
    assert_eq!(read("0e01000000000000 0101aaaaaaaaaaaa 0201bbbbbbbbbbbb"), (9, 0xaa, 0xbb));
    assert_eq!(read("0e00000000000000 0101aaaaaaaaaaaa"), (9, 0, 0));
    assert_eq!(read("0101aaaaaaaaaaaa 0101bbbbbbbbbbbb"), (0, 0, 0));
}

#[test]
fn the_hash_spreads_connections_and_keeps_fragments_together() {
    let key = |tp_src, nw_frag| FlowKey {
        eth_type: ethertype::IPV4,
        nw_proto: UDP,
        tp_src,
        nw_frag,
        ..FlowKey::default()
    };
    let mut buckets = [0; 256];
    (0..25_600).for_each(|port| buckets[flow_hash(&key(port, 0), 0) as usize % 256] += 1);
    assert!(buckets.iter().all(|count| (60..140).contains(count)), "{buckets:?}");
    assert_eq!(flow_hash(&key(7, 1), 0), flow_hash(&key(0, 3), 0));
    assert_eq!(
        (0..100).map(|basis| flow_hash(&key(7, 0), basis)).collect::<HashSet<_>>().len(),
        100
    );
}

use etherparse::{Icmpv6Slice, Ipv6Header};
use proptest::prelude::*;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::ip_proto::{ICMP, ICMPV6, SCTP, TCP, UDP};
use troupe_vocabulary::flow::{Action, Field, Offload, ethertype};

use crate::extract::{SOLICITATION, ipv6};
use crate::sample::{ADDRESSES, Sample, edited, finished, frame, key_of, samples};

fn plainly_edited(frame: &[u8], actions: &[Action]) -> Vec<u8> {
    edited(frame, &mut Offload::default(), actions)
}

fn set(field: Field, value: u128) -> Action {
    Action::set(field, value, u128::MAX)
}

/// An action on one of the sample's fields, and what it should make of the sample.
fn rewrite(sample: &Sample, choice: usize, value: u128, mut mask: u128) -> (Action, Sample) {
    use Field::*;
    let mut fields = vec![EthSrc, EthDst, NwTos, NwTtl, TpSrc, TpDst];
    if sample.key.eth_type == ethertype::IPV4 {
        fields.extend([NwSrc, NwDst]);
    } else {
        fields.extend([Ipv6Src, Ipv6Dst, Ipv6Label]);
    }
    let field = fields[choice % fields.len()];
    if matches!((field, sample.key.nw_proto), (TpSrc | TpDst, ICMP | ICMPV6)) {
        mask &= 0xff;
    }
    let mut expected = sample.clone();
    field.set_masked(&mut expected.key, value, mask);
    (Action::set(field, value, mask), expected)
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_rewritten_frame_equals_one_built_that_way(
        sample in samples(&[TCP, UDP, SCTP, ICMP]), choice: usize, value: u128, mask: u128,
    ) {
        let (action, expected) = rewrite(&sample, choice, value, mask);
        prop_assert_eq!(plainly_edited(&sample.frame(), &[action]), expected.frame());
    }

    #[test]
    fn and_so_does_one_whose_checksum_is_finished_later(
        sample in samples(&[TCP, UDP, SCTP]), choice: usize, value: u128, mask: u128,
    ) {
        let (action, expected) = rewrite(&sample, choice, value, mask);
        let (frame, mut offload) = sample.unfinished(0);
        let actions = [Action::PushVlan { tpid: 0x8100, tci: 0x1005 }, action, Action::PopVlan];
        let frame = edited(&frame, &mut offload, &actions);
        prop_assert_eq!(finished(&frame, offload), [expected.frame()]);
    }
}

#[test]
fn pushes_and_pops() {
    let original = frame("8100 000a 0800 4500");
    let cases = [
        (
            Action::PushVlan { tpid: 0x88a8, tci: 0xf014 },
            "88a8 e014 8100 000a 0800 4500",
            Action::PopVlan,
        ),
        (
            Action::PushMpls { ethertype: 0x8847, lse: 0x5140 },
            "8100 000a 8847 00005140 4500",
            Action::PopMpls { ethertype: 0x0800 },
        ),
        (
            Action::PushPbb { itag: 0x2012_3456 },
            &format!("88e7 20123456 {ADDRESSES} 8100 000a 0800 4500"),
            Action::PopPbb,
        ),
    ];
    for (push, pushed, pop) in cases {
        assert_eq!(plainly_edited(&original, &[push]), frame(pushed));
        assert_eq!(plainly_edited(&frame(pushed), &[pop]), original);
    }
}

#[test]
fn fields_outside_ip() {
    use Field::*;
    let arp = frame(&format!("0806 0001 0800 0604 0001 {}", "00".repeat(20)));
    let actions = [set(ArpOp, 2), set(ArpSha, 3), set(NwSrc, 4), set(ArpTha, 5), set(NwDst, 6)];
    let expected = "0806 0001 0800 0604 0002 000000000003 00000004 000000000005 00000006";
    assert_eq!(plainly_edited(&arp, &actions), frame(expected));
    for (before, action, after) in [
        ("8847 00005140", Action::set(MplsLse, 0x3f, 0xff), "8847 0000513f"),
        ("88e7 20123456", Action::set(PbbItag, 7, 0xff_ffff), "88e7 20000007"),
        ("8100 000a 0800", set(EthType, 0x9000), "8100 000a 9000"),
    ] {
        assert_eq!(plainly_edited(&frame(before), &[action]), frame(after));
    }
}

#[test]
fn neighbour_discovery_keeps_a_valid_checksum() {
    let mut solicitation = ipv6("3a", &format!("{SOLICITATION} 0101aaaaaaaaaaaa"));
    let (ip, icmp) = Ipv6Header::from_slice(&solicitation[14..]).unwrap();
    let icmp = Icmpv6Slice::from_slice(icmp).unwrap();
    let checksum = icmp.icmp_type().calc_checksum(ip.source, ip.destination, icmp.payload());
    solicitation[56..58].copy_from_slice(&checksum.unwrap().to_be_bytes());

    let actions = [set(Field::NdTarget, 7), set(Field::ArpSha, 8), set(Field::ArpTha, 9)];
    let changed = plainly_edited(&solicitation, &actions);
    let key = key_of(&changed);
    assert_eq!((key.nd_target[15], key.arp_sha[5], key.arp_tha), (7, 8, [0; 6]));
    let icmp = Icmpv6Slice::from_slice(&changed[54..]).unwrap();
    assert!(icmp.is_checksum_valid(ip.source, ip.destination));
}

#[test]
fn a_new_protocol_is_in_the_transport_checksum() {
    let to_tcp = [set(Field::NwProto, 6)];
    let ipv4 = frame("0800 4500001c 00000000 4011 66cf 0a000001 0a000002 0001 0002 0008 1234");
    for datagram in [ipv4, ipv6("11", "0001 0002 0008 1234")] {
        assert!(plainly_edited(&datagram, &to_tcp).ends_with(&[0x12, 0x34 + 17 - 6]));
    }
}

#[test]
fn popping_a_label_leaves_no_runt() {
    let mut labelled = frame("8847 00005140 4500");
    labelled.resize(62, 0);
    assert_eq!(plainly_edited(&labelled, &[Action::PopMpls { ethertype: 0x0800 }]).len(), 60);
}

#[test]
fn checksums_that_must_not_change() {
    let udp =
        |ip: &str| frame(&format!("0800 4500001c 00000000 {ip} 0a000002 0001 0002 0008 0000"));
    let unsummed = udp("4011 66cf 0a000001");
    assert_eq!(
        plainly_edited(&unsummed, &[set(Field::NwSrc, 0x0a00_0003)]),
        udp("4011 66cd 0a000003")
    );
    assert_eq!(plainly_edited(&unsummed, &[set(Field::NwProto, 6)]), udp("4006 66da 0a000001"));

    let routed = ipv6("2b", "1100040100000000 0001 0002 0008 1234");
    assert!(plainly_edited(&routed, &[set(Field::Ipv6Dst, 1)]).ends_with(&[0x12, 0x34]));
}

#[test]
fn an_action_on_a_missing_header_drops_the_frame() {
    let pop_mpls = Action::PopMpls { ethertype: 0x0800 };
    for action in [set(Field::NwTtl, 1), set(Field::TpDst, 1), Action::PopPbb, pop_mpls] {
        let outcome =
            troupe_packet::apply(&action, &mut frame("0800 45000000"), &mut Offload::default());
        assert_eq!(outcome, Err(DropReason::Malformed), "{action:?}");
    }
}

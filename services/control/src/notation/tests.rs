use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use troupe_vocabulary::flow::{Action, Field, FlowKey, FlowMask, VLAN_PRESENT};

use super::*;

const ETH: &str = "eth(src=e0:91:f5:21:d0:b2,dst=00:02:e3:0f:80:a4)";
const TCP: &str = "eth_type(0x0800),\
    ipv4(src=172.16.0.20,dst=172.18.0.52,proto=6,tos=0,ttl=64,frag=no),\
    tcp(src=49163,dst=80),tcp_flags(0x12)";

fn key_of(text: &str) -> FlowKey {
    FlowKey { in_port: 1, ..parse_flow(text).unwrap().key }
}

#[test]
fn keys_are_written_as_they_are_read() {
    for payload in [
        TCP,
        &format!("eth_type(0x8100),vlan(vid=10,pcp=0),encap({TCP})"),
        "eth_type(0x88a8),vlan(vid=1,pcp=7),\
         encap(eth_type(0x8100),vlan(vid=0,pcp=0),encap(eth_type(0x1234)))",
        "eth_type(0x8100),vlan(0),encap()",
        "eth_type(0x8847),mpls(label=5,tc=1,ttl=9,bos=0),mpls(label=6,tc=0,ttl=8,bos=1)",
        "eth_type(0x0806),arp(sip=10.0.0.1,tip=10.0.0.2,op=2,sha=02:00:00:00:00:01,\
         tha=00:00:00:00:00:00)",
        "eth_type(0x86dd),ipv6(src=fe80::1,dst=ff02::1,label=0x7,proto=58,tclass=0,hlimit=255,\
         frag=no),icmpv6(type=136,code=0),\
         nd(target=fe80::1,sll=00:00:00:00:00:00,tll=02:00:00:00:00:01)",
        "eth_type(0x0800),ipv4(src=0.0.0.1,dst=0.0.0.2,proto=17,tos=0xb8,ttl=1,frag=later)",
    ] {
        let text = format!("recirc_id(0),in_port(1),{ETH},{payload}");
        assert_eq!(format_key(&key_of(&text), None, Ports::Numbered), text);
    }
}

#[test]
fn a_key_a_description_and_a_frame_agree() {
    let mut extracted = FlowKey { in_port: 1, ..FlowKey::default() };
    let frame = "0002e30f80a4 e091f521d0b2 8100 600a 0800 4500 0028 0000 0000 4006 0000 ac100014 \
                 ac120034 c00b 0050 00000000 00000000 5012 0000 0000 0000";
    troupe_packet::extract(&parse_frame(frame).unwrap(), &mut extracted);
    let spaced =
        format!("{ETH},eth_type(0x8100),vlan(vid=10,pcp=3),encap({TCP})").replace(',', ", ");
    assert_eq!(key_of(&spaced), extracted);
    let description = "tp_dst=80,dl_vlan_pcp=3 tcp_src=49163,nw_src=172.16.0.20,ip_dst=172.18.0.52,\
        dl_vlan=10,nw_ttl=64,tcp_flags=syn|ack,dl_src=e0:91:f5:21:d0:b2,eth_dst=00:02:e3:0f:80:a4,\
        nw_proto=6,dl_type=0x800";
    assert_eq!(key_of(description), extracted);
    assert_eq!(key_of(&ofctl::format(&extracted, None)), extracted);
}

#[test]
fn only_the_masked_bits_are_written() {
    let key = FlowKey { of_in_port: 4, ..key_of(&format!("{ETH},{TCP}")) };
    let mut mask = FlowMask::default();
    [Field::EthType, Field::NwProto, Field::NwFrag].into_iter().for_each(|field| mask.add(field));
    mask.add_bits(Field::NwDst, 0xffff_0000);
    mask.add_bits(Field::TpDst, 0xfff0);
    assert_eq!(
        format_key(&key, Some(&mask), Ports::Numbered),
        "in_port(1),eth(),eth_type(0x0800),ipv4(dst=172.18.0.0/255.255.0.0,proto=6,frag=no),\
         tcp(dst=80/0xfff0)"
    );
    assert_eq!(
        ofctl::format(&key, Some(&mask)),
        "tcp,in_port=4,nw_dst=172.18.0.0/16,nw_frag=no,tp_dst=0x50/0xfff0"
    );
}

#[test]
fn a_tunnel_shows_only_its_own_version_of_ip() {
    for (description, attribute) in [
        ("tun_id=42,tun_src=192.0.2.2", "tunnel(tun_id=0x2a,src=192.0.2.2)"),
        ("tun_ipv6_dst=fd00::1", "tunnel(tun_id=0,ipv6_dst=fd00::1)"),
    ] {
        let text = format_key(&key_of(description), None, Ports::Numbered);
        assert!(text.starts_with(&format!("recirc_id(0),{attribute},in_port(1)")), "{text}");
        assert_eq!(key_of(&text), key_of(description));
    }
}

#[test]
fn a_wildcarded_label_keeps_its_place() {
    let text = "in_port(1),eth(),eth_type(0x8847),mpls(),mpls(label=6)";
    let mut mask = FlowMask(FlowKey { mpls_lse: [0, 0xffff_f000, 0], ..FlowKey::default() });
    mask.add(Field::EthType);
    assert_eq!(format_key(&key_of(text), Some(&mask), Ports::Numbered), text);
}

#[test]
fn actions_name_the_header_that_the_frame_has() {
    let actions = [
        Action::PushVlan { tpid: 0x8100, tci: VLAN_PRESENT | 0x200a },
        Action::set(Field::TpDst, 53, u128::MAX),
        Action::Clone([Action::PopVlan, Action::Output(IfaceId(2))].into()),
    ];
    assert_eq!(
        format_actions(&actions, &key_of("udp"), Ports::Numbered),
        "push_vlan(vid=10,pcp=1),set(udp(dst=53)),clone(pop_vlan,2)"
    );
}

#[test]
fn mistakes_are_named() {
    let deep = "encap(".repeat(100_000) + &")".repeat(100_000);
    for (text, complaint) in [
        ("tp_dst=80", "only in tcp or udp or sctp frames"),
        ("tcp,tp_dts=80", "the nearest is \"tp_dst\""),
        ("tcp,tp_dst=65536", "16 bits"),
        ("ip,nw_dst=10.0.0.0/8", "mask"),
        ("dl_src=1", "not a MAC address"),
        ("reg0=1", "cannot set it"),
        ("eth(src=02:00:00:00:00:01", "lacks its"),
        ("eth_type(0x0806),tcp(dst=1)", "does not fit"),
        ("ct_state(0x21)", "troupe has no ct_state"),
        (&deep, "must follow a vlan"),
    ] {
        let error = format!("{:#}", parse_flow(text).unwrap_err());
        assert!(error.contains(complaint), "{error}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 500, ..Config::default() })]

    #[test]
    fn whatever_parses_can_be_written_and_read_again(words in prop::collection::vec(
        prop::sample::select(vec![
            "eth_type(0x8100),", "eth_type(0x8847),", "eth_type(0x800),", "vlan(vid=1),", "encap(",
            "mpls(bos=1),", "mpls(),", "ipv4(proto=6),", "tcp(", "src=", "dl_vlan=", "tcp6,", ")",
            "1", "/", "é", ",", "0x",
        ]),
        0..6,
    )) {
        if let Ok(flow) = parse_flow(&words.concat()) {
            let text = format_key(&flow.key, None, Ports::Numbered);
            prop_assert_eq!(format_key(&parse_flow(&text).unwrap().key, None, Ports::Numbered), text);
        }
    }
}

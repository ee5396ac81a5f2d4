use proptest::prelude::*;
use troupe_vocabulary::flow::Field::{self, *};
use troupe_vocabulary::flow::{FlowKey, FlowMask};

use super::frames::{self, ARP, LLC, ONE_LABEL, SOLICITATION, TCP, TWO_LABELS, bytes};
use super::model::{FUTURE_ATTRIBUTE, LESS, MORE, Module, SAME, catches, written};
use crate::abi::key;
use crate::codec::{Match, read_match};
use crate::netlink::Attributes;

fn mask_of(fields: &[Field]) -> FlowMask {
    let mut mask = FlowMask::default();
    [InPort, RecircId, EthType].iter().chain(fields).for_each(|&field| mask.add(field));
    mask
}

/// The key and the mask that would be installed.
fn install(kernel_key: &[u8], key: &FlowKey, mask: &FlowMask) -> Option<(Vec<u8>, Vec<u8>)> {
    let matching = Match::new(kernel_key, key, mask)?;
    Some((written(|out| matching.write_key(out)), written(|out| matching.write_mask(out))))
}

fn mask_for(module: Module, frame: &str, fields: &[Field]) -> Option<Vec<u8>> {
    let key = frames::key(frame);
    install(&module.key(&key), &key, &mask_of(fields)).map(|(_, mask)| mask)
}

/// Follows nested attributes.
fn at(attributes: &[u8], path: &[u16]) -> Option<Vec<u8>> {
    path.iter().try_fold(attributes, |level, &kind| Attributes(level).get(kind)).map(Vec::from)
}

#[test]
fn a_port_mask_brings_the_protocol_and_the_fragment_state() {
    let mask = mask_for(SAME, TCP, &[TpDst]).unwrap();
    assert_eq!(at(&mask, &[key::TCP]), Some(bytes("0000 ffff")));
    assert_eq!(at(&mask, &[key::IPV4]), Some(bytes("00000000 00000000 ff 00 00 ff")));
    assert_eq!(at(&mask, &[key::ETHERNET]), None);
}

#[test]
fn a_discovery_mask_brings_the_icmp_type() {
    let mask = mask_for(SAME, SOLICITATION, &[NdTarget]).unwrap();
    assert_eq!(at(&mask, &[key::ICMPV6]), Some(bytes("ff 00")));
    assert_eq!(at(&mask, &[key::ND]), Some([&[0xff; 16][..], &[0; 12]].concat()));
}

#[test]
fn what_a_module_parses_beyond_troupe_goes_back_wildcarded() {
    let key = frames::key(TCP);
    let (installed, mask) = install(&MORE.key(&key), &key, &mask_of(&[TpDst])).unwrap();
    assert_eq!(installed, MORE.key(&key));
    assert_eq!(at(&mask, &[FUTURE_ATTRIBUTE]), None);
}

#[test]
fn a_module_that_parses_less_caches_only_what_does_not_depend_on_the_rest() {
    assert!(mask_for(LESS, SOLICITATION, &[EthSrc, EthDst]).is_some());
    assert!(mask_for(LESS, SOLICITATION, &[Ipv6Dst]).is_none());
    assert!(mask_for(LESS, ONE_LABEL, &[MplsLse]).is_some());
    assert!(mask_for(LESS, TWO_LABELS, &[MplsLse]).is_none());
    assert!(mask_for(LESS, &format!("8100 0007 8100 0005 {TCP}"), &[]).is_none());
}

#[test]
fn fields_that_no_module_has_matter_only_in_frames_that_can_have_them() {
    assert!(mask_for(SAME, frames::PBB, &[PbbItag]).is_none());
    assert!(mask_for(SAME, SOLICITATION, &[Ipv6Exthdr]).is_none());
    assert_eq!(mask_for(SAME, ARP, &[PbbItag, Ipv6Exthdr, TpDst]), mask_for(SAME, ARP, &[]));
}

#[test]
fn a_disagreement_matters_only_inside_the_mask() {
    let ours = frames::key(TCP);
    let theirs = SAME.key(&FlowKey { tcp_flags: 0x18, ..ours });
    assert!(install(&theirs, &ours, &mask_of(&[TpDst])).is_some());
    assert!(install(&theirs, &ours, &mask_of(&[TcpFlags])).is_none());
}

#[test]
fn tags_nest() {
    let mask = mask_for(SAME, &format!("88a8 0007 8100 0005 {TCP}"), &[VlanTci, TpSrc]).unwrap();
    let exact = Some(bytes("ffff"));
    assert_eq!(at(&mask, &[key::ETHERTYPE]), exact);
    assert_eq!(at(&mask, &[key::VLAN]), exact);
    assert_eq!(at(&mask, &[key::ENCAP, key::VLAN]), Some(bytes("1000")));
    assert_eq!(at(&mask, &[key::ENCAP, key::ENCAP, key::ETHERTYPE]), exact);
    assert_eq!(at(&mask, &[key::ENCAP, key::ENCAP, key::TCP]), Some(bytes("ffff 0000")));
    assert_eq!(at(&mask, &[key::TCP]), None);
}

#[test]
fn an_802_2_key_has_no_type_but_its_mask_does() {
    let key = frames::key(&format!("8100 0005 {LLC}"));
    let (installed, mask) = install(&SAME.key(&key), &key, &mask_of(&[])).unwrap();
    assert_eq!(at(&installed, &[key::ENCAP]), Some(vec![]));
    assert_eq!(at(&mask, &[key::ENCAP, key::ETHERTYPE]), Some(bytes("ffff")));
}

#[test]
fn a_tcp_header_that_is_cut_short_is_cached_with_zero_ports() {
    let key = frames::key(frames::TCP_CUT_SHORT);
    let (installed, _) = install(&SAME.key(&key), &key, &mask_of(&[TpDst])).unwrap();
    assert_eq!(at(&installed, &[key::TCP]), Some(bytes("0000 0000")));
}

#[test]
fn frames_that_modules_read_in_different_ways_are_not_cached() {
    assert!(mask_for(SAME, "8100", &[]).is_none());
    assert!(mask_for(SAME, "8100 0005 8100 00", &[]).is_none());
    let chain_cut_short = format!("86dd 60000000 0008 2b40 {}", "00".repeat(32));
    assert!(mask_for(SAME, &chain_cut_short, &[NwProto]).is_none());
    assert!(mask_for(SAME, &chain_cut_short, &[Ipv6Dst]).is_some());
}

#[test]
fn a_key_without_labels_gets_the_one_that_the_module_insists_on() {
    let key = frames::key("8847 00");
    let (installed, mask) = install(&SAME.key(&key), &key, &mask_of(&[])).unwrap();
    assert_eq!(at(&installed, &[key::MPLS]), Some(vec![0; 4]));
    assert_eq!(at(&mask, &[key::MPLS]), None);
}

fn masks() -> impl Strategy<Value = FlowMask> {
    let bits = prop_oneof![Just(u128::MAX), any::<u128>()];
    prop::collection::vec((prop::sample::select(Field::NAMED), bits), 0..6).prop_map(|parts| {
        let mut mask = mask_of(&[]);
        parts.into_iter().for_each(|(field, bits)| mask.add_bits(field, bits));
        mask
    })
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn a_flow_catches_just_the_frames_that_agree_under_its_mask(
        module in prop::sample::select(vec![SAME, MORE, LESS]),
        keys in frames::similar_keys(),
        mask in masks(),
    ) {
        let reported: Vec<_> = keys.iter().map(|key| (key, module.key(key))).collect();
        for (key, kernel_key) in reported.iter().step_by(4) {
            let mut full = mask;
            full.add_prerequisites(key);
            let Some((flow_key, flow_mask)) = install(kernel_key, key, &full) else { continue };
            for (other, frame_key) in &reported {
                let is_caught = catches(&flow_key, &flow_mask, frame_key);
                // A module that parses less may take a tag for the type.
                let is_comparable = other.vlan_tci.iter().skip(module.tags).all(|&tci| tci == 0);
                prop_assert!(!is_caught || other.agrees_with(key, &full), "{other:?}");
                prop_assert!(is_caught || !is_comparable || !other.agrees_with(key, &full));
            }
        }
    }

    #[test]
    fn a_flow_that_is_read_back_covers_its_mask_and_is_written_the_same(
        keys in frames::similar_keys(),
        mask in masks(),
    ) {
        for key in keys {
            let Some(installed) = install(&SAME.key(&key), &key, &mask) else { continue };
            let (found_key, found_mask) = read_match(&installed.0, &installed.1).unwrap();
            prop_assert!(found_mask.contains(&mask));
            prop_assert!(found_key.agrees_with(&key, &found_mask));
            prop_assert_eq!(install(&installed.0, &found_key, &found_mask), Some(installed));
        }
    }
}

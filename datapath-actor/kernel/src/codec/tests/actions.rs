use troupe_vocabulary::flow::Action::{self, *};
use troupe_vocabulary::flow::{Field, FlowMask, ethertype};
use troupe_vocabulary::ids::IfaceId;

use super::frames::{self, ARP, LATER_FRAGMENT, ONE_LABEL, SOLICITATION, TCP, TWO_LABELS, bytes};
use crate::abi::{action, key};
use crate::codec::{Features, NoActionUpcalls, Shape, write_actions};
use crate::netlink::{Attributes, Writer};

const OUTPUT: Action = Output(IfaceId(2));
const PUSH_TAG: Action = PushVlan { tpid: ethertype::VLAN, tci: 0x1005 };
const PUSH_LABEL: Action = PushMpls { ethertype: ethertype::MPLS, lse: 0x0006_4140 };

fn encode(shape: Shape, actions: &[Action], features: Features) -> Option<Vec<u8>> {
    let mut out = Writer::default();
    write_actions(&mut out, actions, shape, features, &NoActionUpcalls)
        .map(|()| out.bytes().to_vec())
}

fn on(frame: &str, actions: &[Action]) -> Option<Vec<u8>> {
    encode(Shape::of_frame(&frames::key(frame)), actions, Features::ALL)
}

fn set(field: Field) -> Action {
    Action::set(field, 1, u128::MAX)
}

fn copy(actions: &[Action]) -> Action {
    Clone(actions.into())
}

#[test]
fn actions_have_the_layout_of_the_module_s_structs() {
    let encoded = on(TCP, &[PUSH_LABEL, PUSH_TAG, PopVlan, OUTPUT]).unwrap();
    let found: Vec<_> = Attributes(&encoded).map(|(kind, value)| (kind, value.to_vec())).collect();
    let expected = [
        (action::PUSH_MPLS, bytes("00064140 8847 0000")),
        (action::PUSH_VLAN, bytes("8100 1005")),
        (action::POP_VLAN, vec![]),
        (action::OUTPUT, 2u32.to_ne_bytes().into()),
    ];
    assert_eq!(found, expected);
}

#[test]
fn a_set_is_a_value_and_a_mask_in_the_header_that_the_frame_has() {
    let encoded = on(TCP, &[Action::set(Field::NwTos, 0xb8, 0xfc)]).unwrap();
    let inner = Attributes(Attributes(&encoded).get(action::SET_MASKED).unwrap());
    let expected = bytes("0000000000000000 00b80000 0000000000000000 00fc0000");
    assert_eq!(inner.get(key::IPV4), Some(&expected[..]));
}

#[test]
fn what_the_module_refuses_or_gets_wrong_is_left_to_software() {
    let tagged = |frame| format!("8100 0005 {frame}");
    let pop_to = |ethertype| PopMpls { ethertype };
    let cases: &[(&str, &[Action], bool)] = &[
        (TCP, &[set(Field::TpDst), set(Field::NwSrc), set(Field::EthDst)], true),
        (TCP, &[set(Field::NwProto)], false),
        (TCP, &[set(Field::Ipv6Src)], false),
        (TCP, &[PushPbb { itag: 1 }], false),
        (TCP, &[PopVlan], false),
        (TCP, &[PUSH_LABEL, set(Field::MplsLse)], true),
        (TCP, &[PUSH_LABEL, set(Field::NwTtl)], false),
        (TCP, &[copy(&[PUSH_LABEL, OUTPUT]), set(Field::NwTtl)], true),
        (TCP, &[PUSH_TAG, set(Field::NwTtl)], true),
        (&tagged(TCP), &[set(Field::NwTtl), PUSH_TAG], true),
        (&tagged(TCP), &[PUSH_TAG, set(Field::NwTtl)], false),
        (&tagged(TCP), &[PUSH_LABEL], false),
        (&tagged(TCP), &[PopVlan, PUSH_LABEL, PUSH_TAG], true),
        (&tagged("8100"), &[PopVlan], false),
        (&tagged(ONE_LABEL), &[set(Field::MplsLse)], true),
        (&tagged(&tagged(ONE_LABEL)), &[set(Field::MplsLse)], false),
        (LATER_FRAGMENT, &[set(Field::TpDst)], false),
        (&TCP.replace("0000 4006", "0000 4084"), &[set(Field::TpDst)], true),
        (&TCP.replace("0000 4006", "2000 4084"), &[set(Field::TpDst)], false),
        (ARP, &[set(Field::NwSrc)], false),
        (SOLICITATION, &[set(Field::TpSrc)], false),
        (SOLICITATION, &[set(Field::NdTarget)], false),
        (ONE_LABEL, &[pop_to(ethertype::IPV4)], true),
        (ONE_LABEL, &[pop_to(ethertype::IPV4), set(Field::NwTtl)], false),
        (TWO_LABELS, &[pop_to(ethertype::MPLS), pop_to(ethertype::IPV4)], true),
        (frames::LLC, &[PUSH_LABEL], false),
    ];
    for (frame, actions, runs) in cases {
        assert_eq!(on(frame, actions).is_some(), *runs, "{actions:?} on {frame}");
    }
}

#[test]
fn a_flow_sets_ports_only_if_it_matches_the_protocol() {
    let (key, mut mask) = (frames::key(TCP), FlowMask::default());
    let runs = |mask: &_| encode(Shape::of_flow(&key, mask), &[set(Field::TpDst)], Features::ALL);
    assert!(runs(&mask).is_none());
    mask.add(Field::NwProto);
    assert!(runs(&mask).is_some());
}

#[test]
fn each_missing_feature_takes_its_actions_away() {
    let all = Features::ALL;
    let cases = [
        (Features { clone: false, ..all }, copy(&[OUTPUT])),
        (Features { hash: false, ..all }, Hash { basis: 0 }),
        (Features { masked_set: false, ..all }, set(Field::EthSrc)),
        (Features { mpls: false, ..all }, PUSH_LABEL),
        (Features { stacked_tags: false, ..all }, PushVlan { tpid: ethertype::QINQ, tci: 0x1005 }),
    ];
    let shape = Shape::of_frame(&frames::key(TCP));
    for (features, action) in cases {
        let actions = [action, OUTPUT];
        assert!(encode(shape, &actions, all).is_some());
        assert!(encode(shape, &actions, features).is_none(), "{features:?}");
    }
}

#[test]
fn lists_that_are_too_long_or_too_deep_are_left_to_software() {
    assert!(on(TCP, &vec![OUTPUT; 3000]).is_some());
    assert!(on(TCP, &vec![OUTPUT; 10_000]).is_none());
    let nested = |depth| (0..depth).fold(vec![OUTPUT], |inner, _| vec![copy(&inner), OUTPUT]);
    assert!(on(TCP, &nested(2)).is_some());
    assert!(on(TCP, &nested(3)).is_none());
    assert_eq!(on(TCP, &[copy(&[copy(&[copy(&[OUTPUT])])])]), on(TCP, &[OUTPUT]));
}

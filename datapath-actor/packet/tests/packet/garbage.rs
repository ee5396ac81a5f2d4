use proptest::prelude::*;
use troupe_packet::offload::{finish, kernel_can_finish};
use troupe_vocabulary::flow::ip_proto::{ICMP, SCTP, TCP, UDP};
use troupe_vocabulary::flow::{Action, Field, Offload};

use crate::sample::{key_of, samples};

/// Values that lead a parser into each of its branches.
const TELLING_BYTES: &[u8] = &[
    0, 1, 6, 8, 17, 43, 44, 0x45, 0x47, 0x4f, 51, 58, 60, 0x81, 0x86, 135, 0x88, 0xdd, 0xe7, 0xff,
];

prop_compose! {
    fn damaged_frames()(
        sample in samples(&[TCP, UDP, SCTP, ICMP]),
        damage in proptest::collection::vec((12..70usize, proptest::sample::select(TELLING_BYTES)), 0..6),
        len in 0..200usize,
    ) -> Vec<u8> {
        let mut frame = sample.frame();
        frame.truncate(len);
        for (at, value) in damage {
            frame.get_mut(at).into_iter().for_each(|byte| *byte = value);
        }
        frame
    }
}

prop_compose! {
    fn offloads()(
        flags in 0..2u8,
        gso_type in 0..6u8,
        gso_size in 0..50u16,
        csum_start in prop_oneof![Just(34), Just(54), 0..100u16, any::<u16>()],
        csum_offset in 0..20u16,
    ) -> Offload {
        Offload { flags, gso_type, header_len: csum_start, gso_size, csum_start, csum_offset }
    }
}

fn actions() -> impl Strategy<Value = Action> {
    let fields = proptest::sample::select(Field::NAMED);
    prop_oneof![
        6 => (fields, any::<u128>()).prop_map(|(field, value)| Action::set(field, value, !0)),
        1 => Just(Action::PushVlan { tpid: 0x8100, tci: 1 }),
        1 => Just(Action::PopVlan),
        1 => Just(Action::PushMpls { ethertype: 0x8847, lse: 0 }),
        1 => Just(Action::PopMpls { ethertype: 0x86dd }),
        1 => Just(Action::PushPbb { itag: 0 }),
        1 => Just(Action::PopPbb),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(10_000))]

    #[test]
    fn nothing_panics_and_metadata_stays_zero(
        mut frame in damaged_frames(),
        mut offload in offloads(),
        actions in proptest::collection::vec(actions(), 0..5),
    ) {
        for action in &actions {
            let _ = troupe_packet::apply(action, &mut frame, &mut offload);
        }
        kernel_can_finish(&frame, offload);
        let _ = finish(&frame, offload, &mut Vec::new(), |_| {});
        let metadata = troupe_vocabulary::flow::STAGE_ENDS[0];
        prop_assert!(key_of(&frame).words()[..metadata].iter().all(|&word| word == 0));
    }
}

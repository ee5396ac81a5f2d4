use proptest::prelude::*;
use troupe_packet::offload::{kernel_can_finish, shifted};
use troupe_vocabulary::flow::ip_proto::{SCTP, TCP, UDP};
use troupe_vocabulary::flow::{Action, Offload};

use crate::sample::{Sample, edited, finished, samples};

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn segments_equal_frames_built_one_by_one(sample in samples(&[TCP, UDP]), size in 8..250u16) {
        let (frame, offload) = sample.unfinished(size);
        prop_assert!(kernel_can_finish(&frame, offload));
        prop_assert_eq!(finished(&frame, offload), sample.segments(size));
    }

    #[test]
    fn also_under_labels_and_backbone_headers(sample in samples(&[TCP, UDP]), size in 8..250u16) {
        let label = Action::PushMpls { ethertype: 0x8847, lse: 0x5140 };
        for push in [[label], [Action::PushPbb { itag: 9 }]] {
            let (frame, mut offload) = sample.unfinished(size);
            let frame = edited(&frame, &mut offload, &push);
            prop_assert!(!kernel_can_finish(&frame, offload));
            let wrap = |segment: Vec<u8>| edited(&segment, &mut Offload::default(), &push);
            let expected: Vec<_> = sample.segments(size).into_iter().map(wrap).collect();
            prop_assert_eq!(finished(&frame, offload), expected);
        }
    }

    #[test]
    fn also_inside_a_udp_tunnel(inner in samples(&[TCP]), outer in samples(&[UDP]), size in 8..250u16) {
        let wrap = |(index, frame): (usize, Vec<u8>)| {
            let payload = [&[8, 0, 0, 0, 0, 0, 1, 0], frame.as_slice()].concat();
            Sample { payload, id: outer.id.wrapping_add(index as u16), ..outer.clone() }.frame()
        };
        let (frame, offload) = inner.unfinished(size);
        let tunnelled = wrap((0, frame.clone()));
        let offload = shifted(offload, (tunnelled.len() - frame.len()) as i16).unwrap();
        prop_assert!(!kernel_can_finish(&tunnelled, offload));
        let expected: Vec<_> = inner.segments(size).into_iter().enumerate().map(wrap).collect();
        prop_assert_eq!(finished(&tunnelled, offload), expected);
    }

    #[test]
    fn the_crc_of_sctp_is_never_left_to_the_kernel(sample in samples(&[SCTP])) {
        let (frame, offload) = sample.unfinished(0);
        prop_assert!(!kernel_can_finish(&frame, offload));
    }
}

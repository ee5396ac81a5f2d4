//! Round trips and damaged input. The scenarios hold the codec to `ovs-ofctl` and os-ken.

mod arbitrary;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use troupe_vocabulary::openflow::*;

use crate::buffer::{Out, Put, Reader};
use crate::header::{MAX_MESSAGE_LEN, NICIRA, NO_BUFFER, kind, nicira};
use crate::*;

const V1_0: Dialect = Dialect::of(Version::V1_0);
const V1_3: Dialect = Dialect::of(Version::V1_3);
const V1_4: Dialect = Dialect::of(Version::V1_4);
const NXM: Dialect = Dialect { nxm_flows: true, table_ids: true, nxm_packet_ins: true, ..V1_0 };

fn written(write: impl FnOnce(&mut Out)) -> Out {
    let mut out = Vec::new();
    write(&mut out);
    out
}

fn reader(bytes: &[u8]) -> Reader<'_> {
    Reader::new(bytes, OfError::BadLength)
}

/// Panics unless the lengths in the headers add up.
fn messages(mut stream: &[u8]) -> Vec<&[u8]> {
    std::iter::from_fn(|| Header::peek(stream).map(|it| stream.split_off(..it.length).unwrap()))
        .collect()
}

fn flow_request(dialect: Dialect, flow: &FlowMod) -> Out {
    let pattern = &flow.filter.pattern;
    let members = |out: &mut Out| _ = out.zeros(16).u32(NO_BUFFER).zeros(4);
    written(|out| match dialect {
        V1_0 => dialect.message(out, kind::FLOW_MOD, 0, |out| {
            instruction::put(
                match10::put(out, pattern).with(members),
                dialect,
                pattern,
                &flow.instructions,
            )
        }),
        NXM => dialect.extension(out, (NICIRA, nicira::FLOW_MOD), 0, |out| {
            let length_at = out.with(members).len();
            pattern::put_nxm(out.zeros(8), length_at, pattern);
            instruction::put(out, dialect, pattern, &flow.instructions)
        }),
        _ => dialect.message(out, kind::FLOW_MOD, 0, |out| flow_mod::put(out, dialect, flow)),
    })
}

/// Whatever was accepted can be stored, and shown in every dialect.
fn check_accepted(change: &Mod) {
    assert_eq!(stored::decode(&written(|out| stored::encode(out, change))).as_ref(), Ok(change));
    let Mod::Flow(flow) = change else { return };
    for dialect in [V1_0, NXM, V1_3, V1_4] {
        let shown = FlowMod {
            filter: FlowFilter { table: Some(0), ..flow.filter.clone() },
            ..(**flow).clone()
        };
        let request = flow_request(dialect, &shown);
        assert_eq!(Request::decode(&request, dialect).err(), None, "{dialect:?}");
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn every_mod_is_stored_without_loss(change in arbitrary::any_mod()) {
        check_accepted(&change);
    }

    #[test]
    fn nxm_loses_nothing_of_a_match(wanted in arbitrary::pattern()) {
        let bytes = written(|out| _ = pattern::put_nxm(out.u16(0), 0, &wanted));
        let mut body = reader(&bytes);
        let length = body.u16().unwrap();
        prop_assert_eq!(pattern::read_nxm(&mut body, length).map(|filter| filter.pattern), Ok(wanted));
    }

    #[test]
    fn the_fixed_match_only_widens_and_is_then_stable(wanted in arbitrary::pattern()) {
        let through = |it: &Match| match10::read(&mut reader(&written(|out| _ = match10::put(out, it)))).unwrap().0;
        let shown = through(&wanted);
        prop_assert!(wanted.mask.contains(&shown.mask));
        prop_assert_eq!(through(&shown), shown);
    }

    #[test]
    fn damage_is_refused_or_yields_a_sound_mod(
        flow in arbitrary::flow_mod(),
        other in arbitrary::any_mod(),
        dialect in select(&[V1_0, NXM, V1_3, V1_4][..]),
        blows in vec((any::<Index>(), prop_oneof![0..36u8, any::<u8>()], 0..8), 1..40),
    ) {
        let stored = written(|out| stored::encode(out, &other));
        for (original, dialect) in [(flow_request(dialect, &flow), dialect), (stored, V1_4)] {
            for (at, byte, manner) in &blows {
                let mut damaged = original.clone();
                let at = at.index(damaged.len());
                match manner {
                    0 => damaged.truncate(at.max(HEADER_LEN)),
                    1 => damaged[1] = *byte,
                    _ => damaged[at] = *byte,
                }
                let length = damaged.len();
                damaged.patch(2, length);
                _ = (hello::negotiate(&damaged, &[dialect.version]), stored::decode(&damaged));
                if let Ok(Request::Mod(change)) = Request::decode(&damaged, dialect) {
                    check_accepted(&change);
                }
            }
        }
    }
}

#[test]
fn a_rule_that_some_version_could_not_dump_is_refused() {
    let outputs = |count| {
        let instructions = Instructions::applying(vec![OfAction::output(1); count]);
        let request = flow_request(V1_0, &FlowMod { instructions, ..FlowMod::default() });
        Request::decode(&request, V1_0).err()
    };
    assert_eq!((outputs(3999), outputs(4000)), (None, Some(OfError::TooManyActions)));
}

#[test]
fn an_output_to_a_port_that_can_never_exist_is_refused() {
    let output = |port| {
        let instructions = Instructions::applying([OfAction::output(port)]);
        let filter = FlowFilter { table: Some(0), ..FlowFilter::default() };
        Request::decode(
            &flow_request(V1_3, &FlowMod { filter, instructions, ..FlowMod::default() }),
            V1_3,
        )
        .err()
    };
    assert_eq!((output(0xfeff), output(0xff00)), (None, Some(OfError::BadOutPort)));
}

#[test]
fn a_group_that_could_not_be_dumped_is_refused() {
    let bucket = Bucket { actions: vec![OfAction::PopVlan; 8187].into(), ..Bucket::default() };
    let group = Group { id: 1, kind: GroupKind::All, buckets: vec![bucket] };
    let request = written(|out| stored::encode(out, &Mod::Group(GroupMod::Add(group))));
    assert_eq!(Request::decode(&request, V1_4), Err(OfError::OutOfBuckets));
}

#[test]
fn a_long_reply_is_split_between_entries() {
    let request = written(|out| {
        V1_3.message(out, kind::MULTIPART_REQUEST, 9, |out| out.u16(4).zeros(6).u32(1).zeros(4))
    });
    let Ok(Request::Query(query)) = Request::decode(&request, V1_3) else { panic!("refused") };
    let (mut reply, mut out) = (MultipartReply::to(&query, V1_3, 9), Vec::new());
    (0..1200).for_each(|_| reply.push(&mut out, &Entry::PortStats(PortStats::default())));
    reply.finish(&mut out);
    let parts: Vec<_> = messages(&out).iter().map(|part| (part[11], part.len() - 16)).collect();
    assert_eq!(parts, [(1, 584 * 112), (1, 584 * 112), (0, 32 * 112)]);
}

#[test]
fn the_largest_frames_and_requests_are_cut_to_fit() {
    let (frame, key) = (vec![1; 70_000], Default::default());
    let packet = PacketIn { reason: PacketInReason::ApplyAction, table: 0, cookie: 0, key, frame };
    for dialect in [V1_0, NXM, V1_3] {
        let mut out = written(|out| Event::PacketIn(Box::new(packet.clone())).encode(out, dialect));
        assert_eq!(out.len(), MAX_MESSAGE_LEN);
        Response::Error { error: OfError::BadField, request: &packet.frame }
            .encode(&mut out, dialect, 1);
        assert_eq!(messages(&out).len(), 2);
    }
}

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use troupe_vocabulary::flow::Field;

use super::*;

/// Each value of `tp_src` has a mask of its own, so flows are disjoint and masks are many.
fn flow_of(tp_src: u16, nw_dst: u32) -> (FlowId, FlowKey, FlowMask) {
    let mut mask = FlowMask::default();
    mask.add(Field::TpSrc);
    mask.nw_dst = !0 << tp_src;
    let id = FlowId(u128::from(tp_src) << 32 | u128::from(nw_dst & mask.nw_dst));
    (id, FlowKey { tp_src, nw_dst, ..FlowKey::default() }, mask)
}

fn tagged(serial: usize) -> Arc<[Action]> {
    Arc::new([Action::Recirculate(serial as u32)])
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(100) })]

    #[test]
    fn the_cache_agrees_with_a_list(steps in proptest::collection::vec((0..6u8, 0..6u16, 0..32u32), 0..300)) {
        let (cache, mut hints) = (Cache::default(), Hints::default());
        let mut model = BTreeMap::<u128, (usize, Traffic)>::new();
        for (serial, (step, tp_src, nw_dst)) in steps.into_iter().enumerate() {
            let (id, key, mask) = flow_of(tp_src, nw_dst);
            let spec = FlowSpec { id, key: &key, mask: &mask, context: &[], actions: &tagged(serial) };
            let known = model.get(&id.0).copied();
            match step {
                0 => {
                    prop_assert_eq!(matches!(cache.add(&spec), FlowOutcome::Exists), known.is_some());
                    model.entry(id.0).or_insert((serial, Traffic::default()));
                }
                1 => {
                    prop_assert_eq!(cache.modify(&spec), known.map(|flow| flow.1));
                    model.entry(id.0).and_modify(|flow| flow.0 = serial);
                }
                2 => prop_assert_eq!(cache.delete(id), model.remove(&id.0).map(|flow| flow.1)),
                _ => {
                    let found = cache.subtables().hit(&key, 60, &mut hints);
                    prop_assert_eq!(found, known.map(|flow| tagged(flow.0)));
                    model.entry(id.0).and_modify(|(_, traffic)| {
                        *traffic = Traffic { packets: traffic.packets + 1, bytes: traffic.bytes + 60 };
                    });
                }
            }
        }
        prop_assert_eq!(cache.masks().len(), model.keys().map(|id| id >> 32).collect::<BTreeSet<_>>().len());
        prop_assert_eq!(cache.len(), model.len());
        for flow in cache.flows() {
            prop_assert_eq!((flow.id, flow.key, flow.mask), flow_of(flow.key.tp_src, flow.key.nw_dst));
            prop_assert_eq!(flow.traffic, model[&flow.id.0].1);
        }
    }
}

#[test]
fn a_walk_misses_no_flow_that_stays_while_others_go() {
    let cache = Cache::default();
    for nw_dst in 0..2000 {
        let (id, key, mask) = flow_of(0, nw_dst);
        cache.add(&FlowSpec { id, key: &key, mask: &mask, context: &[], actions: &tagged(0) });
    }
    let mut doomed = (0..2000).filter(|id| id % 20 != 0);
    let (mut position, mut seen) = (usize::MAX, BTreeSet::new());
    while position != 0 {
        position = cache.report(position, 100, &mut |id, _| _ = seen.insert(id.0));
        doomed.by_ref().take(200).for_each(|id| _ = cache.delete(FlowId(id)));
    }
    assert!((0..2000).step_by(20).all(|id| seen.contains(&id)));
}

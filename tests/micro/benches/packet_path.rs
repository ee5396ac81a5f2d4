//! The three steps that every frame, or every miss, takes.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use etherparse::{PacketBuilder, VlanId};
use troupe_classifier::Classifier;
use troupe_datapath::{FlowId, FlowSpec};
use troupe_userspace::{Cache, Hints};
use troupe_vocabulary::flow::{Field, FlowKey, FlowMask, ethertype, ip_proto};
use troupe_vocabulary::openflow::{FlowMod, Match};
use troupe_vocabulary::rule::{Rule, RuleTable};
use troupe_vocabulary::time::Time;

fn extraction(criterion: &mut Criterion) {
    let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
    let (mut ipv4, mut ipv6) = (Vec::new(), Vec::new());
    let written = ethernet().ipv4([10; 4], [11; 4], 64).udp(1, 2).write(&mut ipv4, &[0; 18]).and(
        (ethernet().single_vlan(VlanId::ZERO).ipv6([1; 16], [2; 16], 64).tcp(1, 2, 3, 4))
            .write(&mut ipv6, &[0; 1400]),
    );
    assert!(written.is_ok());
    for (name, frame) in [("extract/udp", ipv4), ("extract/vlan-ipv6-tcp", ipv6)] {
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                let mut key = FlowKey::default();
                troupe_packet::extract(black_box(&frame), &mut key);
                black_box(&key);
            });
        });
    }
}

/// Scattered TCP destinations, in four shapes.
fn flow(number: u32) -> Match {
    let nw_dst = number.wrapping_mul(0x9e37_79b9);
    let key = FlowKey {
        eth_type: ethertype::IPV4,
        nw_proto: ip_proto::TCP,
        nw_dst,
        tp_dst: 80,
        ..FlowKey::default()
    };
    let mut mask = FlowMask::default();
    [Field::EthType, Field::NwProto, Field::NwDst].into_iter().for_each(|field| mask.add(field));
    mask.add_bits(Field::TpDst, u128::MAX << (number % 4));
    Match { key, mask }
}

/// Looks up each of `size` flows in turn, and checks that it is found.
fn look_up_all(
    criterion: &mut Criterion,
    name: &str,
    size: u32,
    mut finds: impl FnMut(&FlowKey) -> bool,
) {
    let (mut key, mut numbers) = (flow(0).key, (0..size).cycle());
    criterion.benchmark_group(name).bench_function(BenchmarkId::from_parameter(size), |bencher| {
        bencher.iter(|| {
            key.nw_dst = numbers.next().unwrap_or(0).wrapping_mul(0x9e37_79b9);
            assert!(finds(black_box(&key)));
        });
    });
}

fn classifier(criterion: &mut Criterion) {
    for size in [1_000, 100_000, 1_000_000] {
        let mut table = Classifier::default();
        for number in 0..size {
            let pattern = table.pattern(&flow(number));
            table.insert(Arc::new(Rule::new(number.into(), pattern, FlowMod::default(), Time(0))));
        }
        look_up_all(criterion, "classifier", size, |key| {
            table.lookup(key, &mut FlowMask::default()).is_some()
        });
    }
}

fn cache(criterion: &mut Criterion) {
    for size in [1, 20_000, 200_000] {
        let (cache, actions) = (Cache::default(), Arc::default());
        for number in 0..size {
            let Match { key, mask } = &flow(number);
            cache.add(&FlowSpec {
                id: FlowId(number.into()),
                key,
                mask,
                context: &[],
                actions: &actions,
            });
        }
        let (subtables, mut hints) = (cache.subtables(), Hints::default());
        look_up_all(criterion, "cache", size, |key| subtables.hit(key, 60, &mut hints).is_some());
    }
}

criterion_group!(benches, extraction, classifier, cache);
criterion_main!(benches);

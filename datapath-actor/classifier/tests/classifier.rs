//! Holds the classifier to a linear scan, and its masks to their promise.
#![cfg(test)]

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use troupe_classifier::Classifier;
use troupe_vocabulary::flow::{Field, FlowKey, FlowMask};
use troupe_vocabulary::openflow::{FlowMod, Match, OfField};
use troupe_vocabulary::rule::{Relation, Rule, RuleTable};
use troupe_vocabulary::time::Time;

const FIELDS: [Field; 7] = [
    Field::Register { end: 16, len: 4 },
    Field::EthDst,
    Field::NwProto,
    Field::NwDst,
    Field::Ipv6Src,
    Field::TpDst,
    Field::RecircId,
];

fn add(table: &mut Classifier, serial: u64, priority: u16, wanted: &Match) -> Option<Arc<Rule>> {
    let request = FlowMod { priority, ..FlowMod::default() };
    table.insert(Arc::new(Rule::new(serial, table.pattern(wanted), request, Time(0))))
}

/// Few values, which differ at both ends of a field, so that rules and keys often meet.
fn key() -> impl Strategy<Value = FlowKey> {
    vec((0..3u128, 0..3u128), FIELDS.len()).prop_map(|values| {
        let mut key = FlowKey::default();
        for (field, (high, low)) in FIELDS.into_iter().zip(values) {
            field.set(&mut key, high << (field.bits() - 3) | low);
        }
        key
    })
}

fn pattern() -> impl Strategy<Value = Match> {
    let masks = (0..FIELDS.len(), select(vec![u128::MAX, u128::MAX << 4, 1]));
    let common = select(vec![vec![(3, u128::MAX), (5, u128::MAX)], vec![(4, u128::MAX)]]);
    (key(), prop_oneof![vec(masks, 0..3), common]).prop_map(|(key, masks)| {
        let mut mask = FlowMask::default();
        masks.into_iter().for_each(|(field, bits)| mask.add_bits(FIELDS[field], bits));
        Match { key: key.masked(&mask), mask }
    })
}

#[derive(Clone, Debug)]
enum Step {
    Add(Box<Match>, u16),
    Remove(Index),
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let priority = select(vec![0, 1, 2, 0x100, 0x8000, 0xffff]);
    let add = (pattern(), priority).prop_map(|(wanted, level)| Step::Add(Box::new(wanted), level));
    vec(prop_oneof![2 => add, 1 => any::<Index>().prop_map(Step::Remove)], 0..80)
}

/// The serial number, match and priority of each rule.
type Model = Vec<(u64, Match, u16)>;

/// Returns a snapshot after each step.
fn history(steps: Vec<Step>) -> Vec<(Classifier, Model)> {
    let (mut table, mut model) = (Classifier::default(), Model::new());
    let step = |(serial, step)| {
        match step {
            Step::Add(wanted, priority) => {
                let same = model.iter().position(|rule| (&rule.1, rule.2) == (&*wanted, priority));
                let replaced = add(&mut table, serial, priority, &wanted).map(|rule| rule.serial);
                assert_eq!(replaced, same.map(|index| model.remove(index).0));
                model.push((serial, *wanted, priority));
            }
            Step::Remove(_) if model.is_empty() => {}
            Step::Remove(index) => {
                let (serial, wanted, priority) = model.remove(index.index(model.len()));
                let pattern = table.pattern(&wanted);
                assert_eq!(table.remove(&pattern, priority).map(|rule| rule.serial), Some(serial));
                assert!(table.remove(&pattern, priority).is_none());
            }
        }
        (table.clone(), model.clone())
    };
    (0..).zip(steps).map(step).collect()
}

fn scan(table: &Classifier, model: &Model, key: &FlowKey) -> Option<u64> {
    let matching = model.iter().filter(|rule| key.agrees_with(&rule.1.key, &rule.1.mask));
    let rank =
        |rule: &&(u64, Match, u16)| (Reverse(rule.2), table.pattern(&rule.1).packed_mask().clone());
    matching.min_by_key(rank).map(|rule| rule.0)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(96))]

    #[test]
    fn every_key_that_fits_the_mask_finds_what_a_scan_finds(
        steps in steps(),
        keys in vec(key(), 8),
    ) {
        for (table, model) in history(steps) {
            prop_assert_eq!(table.rule_count(), model.len());
            let masks: HashSet<_> = model.iter().map(|rule| rule.1.mask).collect();
            prop_assert_eq!(table.mask_count(), masks.len());
            for key in &keys {
                let mut mask = FlowMask::default();
                let found = table.lookup(key, &mut mask).map(|rule| rule.serial);
                // The keys most likely to be wrongly covered are those of the rules themselves.
                for other in model.iter().map(|rule| &rule.1.key).chain(&keys) {
                    let mut fitting = *other;
                    for (word, bits) in mask.used_words() {
                        let kept = fitting.words()[word] & !bits;
                        fitting.words_mut()[word] = kept | key.words()[word] & bits;
                    }
                    prop_assert_eq!(scan(&table, &model, &fitting), found);
                }
            }
        }
    }

    #[test]
    fn searches_find_what_a_scan_finds(steps in steps(), wanted in pattern()) {
        for (table, model) in history(steps) {
            let overlapping = || model.iter().filter(|(_, rule, _)| {
                rule.key.agrees_with(&wanted.key, &FlowMask(rule.mask.masked(&wanted.mask)))
            });
            let found = table.candidates(&wanted, Relation::Overlapping);
            let found = found.filter(|rule| rule.pattern.overlaps(&wanted));
            prop_assert_eq!(
                BTreeSet::from_iter(found.map(|rule| rule.serial)),
                BTreeSet::from_iter(overlapping().map(|rule| rule.0))
            );
            let found = table.candidates(&wanted, Relation::Within);
            let mut found: Vec<_> = found.filter(|rule| rule.pattern.is_within(&wanted))
                .map(|rule| (rule.serial, rule.pattern.to_match(), rule.priority))
                .collect();
            found.sort_by_key(|rule| rule.0);
            let within = overlapping().filter(|rule| rule.1.mask.contains(&wanted.mask));
            prop_assert_eq!(found, within.cloned().collect::<Model>());
        }
    }
}

fn ip(protocol: u128) -> Match {
    Match::default().with(OfField::EthType, 0x0800).with(OfField::IpProto, protocol)
}

fn consulted(table: &Classifier, key: &FlowKey) -> FlowMask {
    let mut mask = FlowMask::default();
    table.lookup(key, &mut mask);
    mask
}

#[test]
fn a_rule_on_one_port_costs_other_traffic_few_flows() {
    let mut table = Classifier::default();
    add(&mut table, 1, 100, &ip(6).with(OfField::TcpDst, 22));
    add(&mut table, 2, 0, &Match::default());
    let flows = |protocol, ports: std::ops::Range<u128>| {
        let keys = ports.map(|port| ip(protocol).with(OfField::TcpDst, port).key);
        HashSet::<_>::from_iter(keys.map(|key| key.masked(&consulted(&table, &key)))).len()
    };
    assert_eq!(flows(17, 0..65536), 1);
    assert_eq!(flows(6, 32768..65536), 1);
    assert_eq!(flows(6, 0..65536), 17);
}

#[test]
fn a_host_route_costs_other_networks_only_a_prefix() {
    let mut table = Classifier::default();
    add(&mut table, 1, 9, &ip(6).with(OfField::Ipv4Dst, 0x0a01_0203).with(OfField::TcpDst, 22));
    let mask = consulted(&table, &ip(6).with(OfField::Ipv4Dst, 0x0a02_0203).key);
    assert_eq!((mask.nw_dst, mask.tp_dst), (0xfffe_0000, 0));
}

#[test]
fn rules_that_cannot_win_are_not_consulted() {
    let mut table = Classifier::default();
    add(&mut table, 1, 1, &ip(6).with(OfField::TcpDst, 22));
    add(&mut table, 2, 2, &ip(6));
    assert_eq!(consulted(&table, &ip(6).with(OfField::TcpDst, 22).key), ip(6).mask);
}

#[test]
fn a_search_for_one_match_does_not_walk_the_table() {
    let mut table = Classifier::default();
    let host = |n: u64| ip(6).with(OfField::Ipv4Dst, n.into());
    (0..5000).for_each(|n| _ = add(&mut table, n, 1, &host(n)));
    assert_eq!(table.candidates(&host(77), Relation::Within).count(), 1);
}

//! Holds cached flows to full translation, and the key's changes to the frame's.

use std::sync::Arc;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use troupe_pipeline::{Mode, Translation};
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, FlowMask};
use troupe_vocabulary::openflow;
use troupe_vocabulary::openflow::OfAction::{self, *};
use troupe_vocabulary::openflow::{
    GroupKind, Instructions, Match, OfField, Subfield, Writes, port,
};
use troupe_vocabulary::rule::Rule;

use crate::switch::*;

fn frame() -> impl Strategy<Value = Vec<u8>> {
    let tag = |tci| Action::PushVlan { tpid: 0x8100, tci };
    let label = |lse| Action::PushMpls { ethertype: 0x8847, lse };
    let backbone = Action::PushPbb { itag: 5 };
    let wrappings = vec![
        vec![],
        vec![],
        vec![tag(0x1001)],
        vec![tag(0x3002)],
        vec![tag(0x1001), tag(0x1002)],
        vec![tag(0x1002), tag(0x1002)],
        vec![label(0x1140)],
        vec![label(0x2102), label(0x1040)],
        vec![label(0x1102), label(0x1040), label(0x2040), label(0x1040)],
        vec![tag(0x1001), backbone],
    ];
    let ports = (select(vec![22, 80]), select(vec![22, 80, 40_000]));
    (select(vec![6, 17]), 1..4u8, select(vec![1, 2, 64]), ports, select(wrappings)).prop_map(
        |(protocol, host, ttl, ports, wrapping)| {
            edited(ip_frame(protocol, host, ttl, ports), &wrapping)
        },
    )
}

fn pattern() -> impl Strategy<Value = Match> {
    use OfField::*;
    let of_type = |ethertype| Match::default().with(EthType, ethertype);
    select(vec![
        Match::default(),
        Match::default(),
        Match::default().with(InPort, 2),
        Match::default().with(EthDst, 0x0200_0000_0002),
        Match::default().with(VlanVid, 0),
        Match::default().with(VlanVid, 0x1001),
        Match::default().with(Reg0, 2),
        Match::default().with(Metadata, 1),
        of_type(0x0800),
        of_type(0x0800).with(IpTtl, 1),
        of_type(0x0800).with(Ipv4Dst, 0x0a00_0001),
        of_type(0x0800).with_masked(Ipv4Dst, 0x0a00_0002, !1),
        of_type(0x0800).with(IpProto, 6).with(TcpDst, 22),
        of_type(0x0800).with(IpProto, 17).with(UdpSrc, 80),
        of_type(0x8847).with(MplsLabel, 1),
        of_type(0x8847).with(MplsBos, 1).with(MplsTtl, 64),
        of_type(0x88e7).with(PbbIsid, 5),
    ])
}

fn edit() -> impl Strategy<Value = OfAction> {
    use OfField::*;
    let low_bits = |field| Subfield { field, offset: 0, bits: 2 };
    let copy = |from, to| {
        Move(Box::new(openflow::Move { source: low_bits(from), destination: low_bits(to) }))
    };
    select(vec![
        PushVlan(0x8100),
        PopVlan,
        PopVlan,
        SetVlanVid(1),
        SetVlanPcp(1),
        PushMpls(0x8847),
        PopMpls(0x0800),
        PopMpls(0x8847),
        PushPbb(0x88e7),
        PopPbb,
        DecNwTtl,
        DecMplsTtl,
        CopyTtlIn,
        CopyTtlOut,
        SetTpDst(22),
        OfAction::set_field(EthDst, 0x0200_0000_0003),
        OfAction::set_field(Ipv4Dst, 0x0a00_0001),
        OfAction::set_field(IpProto, 17),
        OfAction::set_field(MplsLabel, 1),
        OfAction::set_field(MplsBos, 1),
        copy(Ipv4Dst, Reg0),
        copy(VlanTci, Ipv4Dst),
    ])
}

fn instructions(table: u8) -> impl Strategy<Value = Instructions> {
    let action = move || {
        let others = vec![
            OfAction::output(2),
            OfAction::output(3),
            OfAction::output(port::FLOOD),
            Group(1),
            Group(2),
            Resubmit { in_port: 2, table: Some(table + 1) },
        ];
        prop_oneof![edit(), select(others)]
    };
    let metadata = option::of(Just((1, 1)));
    (vec(action(), 0..4), vec(action(), 0..2), metadata, any::<bool>()).prop_map(
        move |(applied, written, metadata, goes_on)| Instructions {
            writes: Some(Box::new(Writes { actions: Some(written.into()), metadata })),
            goto_table: (goes_on && table < 2).then_some(table + 1),
            ..Instructions::applying(applied)
        },
    )
}

#[derive(Clone, Debug)]
enum Step {
    Add(u8, u16, Box<Match>, Instructions),
    Remove(Index),
}

fn step() -> impl Strategy<Value = Step> {
    let add =
        (0..3u8).prop_flat_map(|table| (Just(table), 0..3u16, pattern(), instructions(table)));
    let add = add.prop_map(|(table, priority, wanted, then)| {
        Step::Add(table, priority, Box::new(wanted), then)
    });
    prop_oneof![4 => add, 1 => any::<Index>().prop_map(Step::Remove)]
}

/// Whether an installer would look at the flow again after these changes.
fn is_touched(
    key: &FlowKey,
    flow: &Translation,
    added: Option<&Rule>,
    gone: Option<&Rule>,
) -> bool {
    let could_apply = |rule: &Rule| {
        let wanted = rule.pattern.to_match();
        let key = FlowKey { of_in_port: flow.of_in_port, ..*key };
        flow.dependencies.contains(&Dependency::Table(BRIDGE, rule.table))
            && key.agrees_with(&wanted.key, &FlowMask(wanted.mask.masked(&flow.known_to_tables)))
    };
    added.is_some_and(could_apply)
        || gone.is_some_and(|rule| flow.dependencies.contains(&Dependency::Rule(rule.serial)))
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(200))]

    #[test]
    fn a_cached_flow_does_what_a_full_translation_does_while_rules_change(
        steps in vec(step(), 1..30),
        frames in vec(frame(), 24),
    ) {
        let mut switch = Switch::new();
        switch.add_group(1, GroupKind::All, vec![bucket(&[PopVlan, OfAction::output(2)]), bucket(&[DecNwTtl, OfAction::output(4)])]);
        switch.add_group(2, GroupKind::Select, vec![bucket(&[OfAction::output(3)]), bucket(&[Group(1)])]);
        let mut rules: Vec<Arc<Rule>> = Vec::new();
        let mut cache: Vec<(FlowKey, Translation)> = Vec::new();
        for step in steps {
            let (added, gone) = match step {
                Step::Add(table, priority, wanted, then) => {
                    let (rule, replaced) = switch.add(table, priority, &wanted, then);
                    rules.push(Arc::clone(&rule));
                    (replaced.is_none().then_some(rule), replaced)
                }
                Step::Remove(_) if rules.is_empty() => continue,
                Step::Remove(index) => {
                    let rule = rules.swap_remove(index.index(rules.len()));
                    let table = Arc::make_mut(&mut switch.pipeline.tables[usize::from(rule.table)]);
                    (None, table.0.remove(&rule.pattern, rule.priority))
                }
            };
            cache.retain(|(key, flow)| !is_touched(key, flow, added.as_deref(), gone.as_deref()));
            for frame in &frames {
                let mut next = Some(key_of(frame));
                while let Some(key) = next.take() {
                    let full = switch.translate(&key, Some(frame), Mode::Forward);
                    if let Some(Action::Recirculate(id)) = full.actions.last() {
                        prop_assert_eq!(key.recirc_id, 0);
                        next = Some(hashed_key_of(frame, *id));
                    }
                    let hits = Vec::from_iter(cache.iter().filter(|(cached, flow)| key.agrees_with(cached, &flow.mask)));
                    for (_, flow) in &hits {
                        prop_assert_eq!((&flow.actions, flow.drop, None), (&full.actions, full.drop, full.slow));
                    }
                    if hits.is_empty() && full.slow.is_none() {
                        cache.push((key, switch.translate(&key, None, Mode::Revalidate)));
                    }
                }
            }
        }
    }

    #[test]
    fn a_later_table_sees_the_frame_as_the_actions_left_it(
        edits in vec(edit(), 1..5),
        patterns in vec(pattern(), 6),
        frames in vec(frame(), 24),
    ) {
        let (mut both, mut first, mut second) = (Switch::new(), Switch::new(), Switch::new());
        both.add(0, 1, &Match::default(), Instructions { goto_table: Some(1), ..Instructions::applying(edits.clone()) });
        first.set(0, &[&edits[..], &[OfAction::output(2)]].concat());
        // A register does not travel with the frame.
        for (priority, wanted) in (0..).zip(patterns.iter().filter(|wanted| OfField::Reg0.get(&wanted.mask) == 0)) {
            let then = Instructions::applying([OfAction::set_field(OfField::EthSrc, priority.into()), OfAction::output(2)]);
            both.add(1, priority, wanted, then.clone());
            second.add(0, priority, wanted, then);
        }
        for frame in &frames {
            let Some((_, between)) = first.forward(frame).pop() else { continue };
            // A key cannot see past a third tag, though the tables still know what is there.
            if key_of(&between).eth_type != 0x8100 {
                prop_assert_eq!(both.forward(frame), second.forward(&between));
            }
        }
    }
}

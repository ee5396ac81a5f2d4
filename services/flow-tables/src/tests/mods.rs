//! What each request does, and why it is refused.

use std::num::NonZeroU32;

use troupe_mail::Refusal;
use troupe_views::tables::{MAX_BANDS, MAX_BUCKETS};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::openflow::FlowCommand::{DeleteStrict, Modify, ModifyStrict};
use troupe_vocabulary::rule::Target;

use super::*;

#[test]
fn a_rule_keeps_its_counters_unless_told_otherwise() {
    let mut switch = Switch::new();
    switch.flow(FlowMod { new_cookie: Some(7), hard_timeout: 9, ..rule(5, ip(), &[]) }).unwrap();
    switch.rules()[0].counter.credit(Traffic::one(60), Time(5));
    switch.now = Time(10);
    let state = |switch: &Switch| {
        let [rule] = &switch.rules()[..] else { panic!("not one rule") };
        let counted = rule.counter.traffic().packets;
        (rule.instructions.to_string(), counted, rule.cookie, rule.hard_timeout, rule.added.0)
    };
    switch.flow(FlowMod { command: Modify, ..rule(0, ip(), &[OfAction::output(1)]) }).unwrap();
    assert_eq!(state(&switch), ("output:1".into(), 1, 7, 9, 0));
    switch.flow(rule(5, ip(), &[OfAction::output(2)])).unwrap();
    assert_eq!(state(&switch), ("output:2".into(), 1, 0, 0, 10));
    switch
        .flow(FlowMod {
            command: ModifyStrict,
            flags: FlowFlags::RESET_COUNTS,
            ..rule(5, ip(), &[])
        })
        .unwrap();
    assert_eq!(state(&switch), ("drop".into(), 0, 0, 0, 10));
}

#[test]
fn a_modify_adds_only_as_in_openflow_10() {
    let mut switch = Switch::new();
    switch.flow(FlowMod { command: Modify, ..rule(1, ip(), &[]) }).unwrap();
    switch.flow(FlowMod { command: Modify, adds_if_missing: true, ..rule(2, ip(), &[]) }).unwrap();
    assert_eq!(switch.priorities(), [2]);
}

#[test]
fn deletes_select_by_match_priority_table_cookie_and_port() {
    let left_after = |request: FlowMod| {
        let mut switch = Switch::new();
        switch.flow(FlowMod { new_cookie: Some(0x11), ..rule(1, Match::default(), &[]) }).unwrap();
        switch
            .flow(FlowMod { new_cookie: Some(0x12), ..rule(2, ip(), &[OfAction::output(4)]) })
            .unwrap();
        switch.flow(rule(3, host(1), &[])).unwrap();
        let mut elsewhere = FlowMod { new_cookie: Some(0x12), ..rule(4, ip(), &[]) };
        elsewhere.filter.table = Some(253);
        switch.flow(elsewhere).unwrap();
        switch.flow(request).unwrap();
        switch.priorities()
    };
    let all = FlowFilter::default;
    let strictly = |priority| FlowMod {
        command: DeleteStrict,
        priority,
        ..delete(FlowFilter { pattern: ip(), ..all() })
    };
    assert_eq!(left_after(delete(all())), []);
    assert_eq!(left_after(delete(FlowFilter { pattern: ip(), ..all() })), [1]);
    assert_eq!(left_after(delete(FlowFilter { table: Some(253), ..all() })), [1, 2, 3]);
    assert_eq!(left_after(delete(FlowFilter { out_port: Some(4), ..all() })), [1, 3, 4]);
    assert_eq!(left_after(delete(FlowFilter { cookie: 0x12, cookie_mask: !0, ..all() })), [1, 3]);
    assert_eq!(left_after(delete(FlowFilter { cookie: 0, cookie_mask: !0, ..all() })), [1, 2, 4]);
    assert_eq!(left_after(delete(FlowFilter { cookie: 0x10, cookie_mask: 0xf0, ..all() })), [3]);
    assert_eq!(left_after(strictly(4)), [1, 2, 3]);
    assert_eq!(left_after(strictly(3)), [1, 2, 3, 4]);
}

#[test]
fn an_overlap_needs_the_same_priority_and_another_match() {
    let mut switch = Switch::new();
    let mut add = |priority, pattern| {
        switch
            .flow(FlowMod { flags: FlowFlags::CHECK_OVERLAP, ..rule(priority, pattern, &[]) })
            .err()
    };
    assert_eq!([add(1, host(1)), add(1, host(1)), add(1, host(2)), add(2, ip())], [None; 4]);
    assert_eq!(add(1, Match::default().with(OfField::InPort, 1)), Some(OfError::Overlap));
}

#[test]
fn actions_must_suit_the_match() {
    use OfAction::*;
    let mut switch = Switch::new();
    let (set_vid, set_port) =
        (OfAction::set_field(OfField::VlanVid, 0x1001), OfAction::set_field(OfField::TcpDst, 1));
    for actions in [
        &[PopVlan][..],
        &[PopMpls(0x0800)],
        &[PushMpls(0x8847), DecNwTtl],
        &[set_port],
        std::slice::from_ref(&set_vid),
    ] {
        assert_eq!(switch.flow(rule(1, ip(), actions)).err(), Some(OfError::MatchInconsistent));
        switch.flow(FlowMod { is_lenient: true, ..rule(1, ip(), actions) }).unwrap();
    }
    switch
        .flow(rule(
            1,
            ip(),
            &[PushVlan(0x8100), set_vid, PushMpls(0x8847), PopMpls(0x0800), DecNwTtl],
        ))
        .unwrap();
}

#[test]
fn rules_expire_on_time_and_traffic_puts_off_only_idleness() {
    let mut switch = Switch::new();
    switch.flow(FlowMod { idle_timeout: 5, ..rule(1, ip(), &[]) }).unwrap();
    switch.flow(FlowMod { idle_timeout: 5, hard_timeout: 7, ..rule(2, ip(), &[]) }).unwrap();
    switch.flow(FlowMod { idle_timeout: 5, ..rule(3, ip(), &[]) }).unwrap();
    switch.flow(FlowMod { hard_timeout: 1, ..rule(4, ip(), &[]) }).unwrap();
    switch.flow(rule(4, ip(), &[])).unwrap();
    assert_eq!(switch.expire_at(4), []);
    switch.rules()[1..].iter().for_each(|rule| rule.counter.credit(Traffic::one(60), switch.now));
    assert_eq!(switch.expire_at(5), [(1, RemovalReason::IdleTimeout)]);
    // As after a panic.
    switch.tables = FlowTables::from_view(&switch.tables.view(), &switch.topology);
    assert_eq!(switch.tables.next_deadline(), Some(Time(7_000_000_000)));
    assert_eq!(switch.expire_at(8), [(2, RemovalReason::HardTimeout)]);
    assert_eq!(switch.expire_at(9), [(3, RemovalReason::IdleTimeout)]);
    assert_eq!((switch.priorities(), switch.tables.next_deadline()), (vec![4], None));
}

#[test]
fn groups_keep_their_chains_whole_and_take_their_rules_with_them() {
    use GroupMod::{Add, Delete, Modify};
    let mut switch = Switch::new();
    let to = |id| [OfAction::Group(id)];
    assert_eq!(switch.flow(rule(1, ip(), &to(2))).err(), Some(OfError::BadOutGroup));
    let crowded = Group { buckets: vec![Bucket::default(); MAX_BUCKETS + 1], ..group(9, &[]) };
    for (request, error) in [
        (Modify(group(1, &[])), Some(OfError::UnknownGroup)),
        (Add(group(1, &to(1))), Some(OfError::GroupLoop)),
        (Add(group(2, &to(1))), Some(OfError::BadOutGroup)),
        (Add(crowded), Some(OfError::OutOfBuckets)),
        (Add(group(1, &[])), None),
        (Add(group(1, &[])), Some(OfError::GroupExists)),
        (Add(group(2, &to(1))), None),
        (Add(group(3, &to(2))), None),
        (Modify(group(1, &to(3))), Some(OfError::GroupLoop)),
        (Delete(Some(2)), Some(OfError::ChainedGroup)),
        (Modify(group(3, &to(1))), None),
        (Delete(Some(77)), None),
    ] {
        assert_eq!(switch.send(Mod::Group(request.clone())).err(), error, "{request:?}");
    }
    switch.flow(rule(1, ip(), &to(1))).unwrap();
    switch.flow(rule(2, ip(), &to(2))).unwrap();
    assert_eq!(switch.pipeline().use_count(Target::Group(1)), 3);
    let log = switch.send(Mod::Group(Delete(Some(2)))).unwrap();
    assert_eq!(removals(&log), [(2, RemovalReason::GroupDelete)]);
    switch.send(Mod::Group(Delete(None))).unwrap();
    assert!(switch.rules().is_empty() && switch.pipeline().uses.is_empty());
}

#[test]
fn meters_take_their_rules_with_them() {
    let mut switch = Switch::new();
    let mut metered = rule(1, ip(), &[]);
    metered.instructions.meter = NonZeroU32::new(1);
    assert_eq!(switch.flow(metered.clone()).err(), Some(OfError::InvalidMeter));
    for (request, error) in [
        (MeterMod::Modify(meter(1, 1)), Some(OfError::UnknownMeter)),
        (MeterMod::Add(meter(1, MAX_BANDS + 1)), Some(OfError::OutOfBands)),
        (MeterMod::Add(meter(1, MAX_BANDS)), None),
        (MeterMod::Add(meter(1, 1)), Some(OfError::MeterExists)),
    ] {
        assert_eq!(switch.send(Mod::Meter(request)).err(), error);
    }
    switch.flow(metered).unwrap();
    let log = switch.send(Mod::Meter(MeterMod::Delete(None))).unwrap();
    assert_eq!(removals(&log), [(1, RemovalReason::MeterDelete)]);
}

#[test]
fn a_bundle_that_fails_leaves_no_trace() {
    let mut switch = Switch::new();
    switch.flow(FlowMod { new_cookie: Some(7), ..rule(1, ip(), &[]) }).unwrap();
    let mods = [
        delete(FlowFilter::default()),
        FlowMod { hard_timeout: 1, ..rule(2, ip(), &[]) },
        rule(3, ip(), &[OfAction::Group(1)]),
    ];
    let mods = mods.map(|request| Mod::Flow(Box::new(request))).to_vec();
    let refusal = switch.tables.commit(BRIDGE, batch(mods), &[], switch.now).unwrap().err();
    assert_eq!(refusal, Some(Refusal { index: 2, error: OfError::BadOutGroup }));
    assert_eq!((switch.priorities(), switch.tables.next_deadline()), (vec![1], None));
    switch
        .flow(delete(FlowFilter { cookie: 7, cookie_mask: !0, ..FlowFilter::default() }))
        .unwrap();
    assert_eq!(switch.priorities(), []);
}

#[test]
fn the_default_rule_comes_and_goes_but_a_users_rule_stays() {
    let mut switch = Switch::new();
    let controller = || Some(ControllerTarget::Unix("controller".into()));
    switch.configure(FailMode::Standalone, Some(ControllerTarget::ListenUnix("socket".into())));
    assert_eq!(switch.rules()[0].instructions.to_string(), "NORMAL");
    switch.configure(FailMode::Standalone, controller());
    assert_eq!(switch.priorities(), []);

    switch.configure(FailMode::Standalone, None);
    switch.flow(delete(FlowFilter::default())).unwrap();
    switch.configure(FailMode::Standalone, None);
    assert_eq!(switch.priorities(), []);

    switch.configure(FailMode::Secure, None);
    switch.configure(FailMode::Standalone, None);
    switch.flow(rule(0, Match::default(), &[OfAction::output(1)])).unwrap();
    switch.configure(FailMode::Standalone, controller());
    switch.configure(FailMode::Standalone, None);
    assert_eq!(switch.rules()[0].instructions.to_string(), "output:1");
}

#[test]
fn changes_are_named_unless_they_outnumber_the_cached_flows() {
    let mut switch = Switch::new();
    let mods = (0..100).map(|number| Mod::Flow(Box::new(rule(1, host(number), &[]))));
    let (log, _) = switch.tables.apply(BRIDGE, batch(mods), switch.now).unwrap();
    assert_eq!(log.changes(0), []);
    assert_eq!(log.changes(99), [Dependency::Table(BRIDGE, 0).into()]);
    assert!(
        matches!(&log.changes(100)[99], Change::RuleAdded { shape, .. } if shape.key == host(99).key)
    );
    let replaced = switch.flow(rule(1, host(0), &[])).unwrap();
    assert_eq!(replaced.changes(1), [Dependency::Rule(switch.rules()[0].serial).into()]);
}

//! What the specification asks of instructions, ports, groups and meters.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use troupe_pipeline::{Effect, Input, Mode, SlowReason, Translation, translate_packet_out};
use troupe_views::tables::MeterEntry;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Field, FlowKey};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::OfAction::{self, *};
use troupe_vocabulary::openflow::{
    Band, BandKind, Bucket, GroupKind, Instructions, Match, Meter, MeterFlags, OfField, PacketIn,
    PacketInReason, PacketOut, PortConfig, Writes, port,
};
use troupe_vocabulary::time::Time;

use crate::switch::*;

fn tcp() -> Vec<u8> {
    ip_frame(6, 2, 64, (1000, 80))
}

fn output(port: u32) -> OfAction {
    OfAction::output(port)
}

fn resubmit(table: u8) -> OfAction {
    Resubmit { in_port: port::IN_PORT, table: Some(table) }
}

fn writing(actions: &[OfAction], goto_table: Option<u8>) -> Instructions {
    let writes = Writes { actions: Some(actions.into()), metadata: None };
    Instructions { writes: Some(Box::new(writes)), goto_table, ..Instructions::default() }
}

fn packet_ins(translation: Translation) -> Vec<PacketIn> {
    let packet_in =
        |effect| if let Effect::PacketIn(_, message) = effect { Some(*message) } else { None };
    translation.effects.into_iter().filter_map(packet_in).collect()
}

#[test]
fn the_action_set_runs_in_its_own_order_unless_a_table_misses() {
    let mut switch = Switch::new();
    let first =
        [output(2), OfAction::set_field(OfField::VlanVid, 0x1007), PushVlan(0x88a8), DecNwTtl];
    switch.add(0, 1, &Match::default(), writing(&first, Some(1)));
    assert_eq!(switch.decide(&tcp()).drop, Some(DropReason::TableMiss));

    switch.add(1, 1, &Match::default(), writing(&[DecNwTtl, output(3), PushVlan(0x8100)], None));
    let changes =
        [Action::PushVlan { tpid: 0x8100, tci: 0x1007 }, Action::set(Field::NwTtl, 63, !0)];
    assert_eq!(switch.forward(&tcp()), [(3, edited(tcp(), &changes))]);

    switch.add(
        1,
        1,
        &Match::default(),
        Instructions { clear_actions: true, ..writing(&[output(4)], None) },
    );
    assert_eq!(switch.forward(&tcp()), [(4, tcp())]);
}

#[test]
fn reserved_ports_and_port_settings() {
    let mut switch = Switch::new();
    switch.pipeline.ports.insert(IfaceId(3), PortConfig::NO_FLOOD);
    switch.pipeline.ports.insert(IfaceId(4), PortConfig::NO_FWD);
    for (port, expected) in [
        (1, &[][..]),
        (4, &[]),
        (9, &[]),
        (port::IN_PORT, &[1]),
        (port::FLOOD, &[2]),
        (port::NORMAL, &[2]),
        (port::ALL, &[2, 3]),
    ] {
        switch.set(0, &[output(port)]);
        assert_eq!(switch.ports_for(&tcp()), expected, "{port:#x}");
    }
    switch.pipeline.ports.insert(IfaceId(1), PortConfig::NO_RECV);
    assert_eq!(switch.decide(&tcp()).drop, Some(DropReason::PortDisabled));
}

#[test]
fn a_packet_in_has_the_frame_as_it_then_was_and_says_why() {
    let mut switch = Switch::new();
    let reasons = |switch: &Switch, frame: &[u8]| {
        Vec::from_iter(packet_ins(switch.decide(frame)).iter().map(|message| message.reason))
    };
    assert_eq!(reasons(&switch, &tcp()), []);
    switch.pipeline.presence.hears_misses = true;
    assert_eq!(reasons(&switch, &tcp()), [PacketInReason::NoRule]);
    switch.add(0, 0, &Match::default(), writing(&[output(port::CONTROLLER)], None));
    assert_eq!(reasons(&switch, &tcp()), [PacketInReason::TableMiss]);

    switch.set(0, &[DecNwTtl, output(port::CONTROLLER), DecNwTtl, output(2)]);
    assert_eq!(key_of(&packet_ins(switch.decide(&tcp()))[0].frame).nw_ttl, 63);
    let dying = ip_frame(6, 2, 1, (1, 2));
    assert_eq!(reasons(&switch, &dying), [PacketInReason::InvalidTtl]);
    assert_eq!(switch.decide(&dying).drop, Some(DropReason::TtlExpired));
    switch.pipeline.ports.insert(IfaceId(1), PortConfig::NO_PACKET_IN);
    assert_eq!(
        reasons(&switch, &tcp()),
        [PacketInReason::ApplyAction],
        "only misses are kept back"
    );
    let mut switch = Switch::new();
    switch.pipeline.presence.hears_misses = true;
    switch.pipeline.ports.insert(IfaceId(1), PortConfig::NO_PACKET_IN);
    assert_eq!(reasons(&switch, &tcp()), []);
}

#[test]
fn a_packet_out_can_enter_the_tables_by_any_port() {
    let mut switch = Switch::new();
    let instructions = Instructions::applying([DecNwTtl, output(port::IN_PORT)]);
    switch.add(0, 1, &Match::default().with(OfField::InPort, 3), instructions);
    let request =
        PacketOut { in_port: 3, actions: [output(port::TABLE), output(2)].into(), frame: tcp() };
    let (key, mut out) = (FlowKey { in_port: 0, ..key_of(&tcp()) }, Translation::default());
    let input =
        Input { frame: Some(&request.frame), ..Input::of_key(&key, Time(1), Mode::Forward) };
    translate_packet_out(&switch.views(), input, BRIDGE, &request, &mut out);
    let through_tables = [Action::set(Field::NwTtl, 63, !0), Action::Output(IfaceId(3))];
    assert_eq!(out.actions, [Action::Clone(through_tables.into()), Action::Output(IfaceId(2))]);
}

#[test]
fn resubmits_may_pass_every_table_but_not_loop_or_multiply() {
    let mut switch = Switch::new();
    (0..253).for_each(|table| switch.set(table, &[resubmit(table + 1)]));
    switch.set(253, &[output(2)]);
    assert_eq!(switch.ports_for(&tcp()), [2]);

    switch.add_group(1, GroupKind::All, vec![bucket(&[resubmit(0)])]);
    for looping in [resubmit(0), Group(1)] {
        switch.set(9, &[output(2), looping]);
        let out = switch.decide(&tcp());
        assert_eq!((out.drop, out.actions), (Some(DropReason::TranslationLimit), vec![]));
    }
    (0..40).for_each(|table| switch.set(table, &[resubmit(table + 1), resubmit(table + 1)]));
    assert_eq!(switch.decide(&tcp()).drop, Some(DropReason::TranslationLimit));
}

#[test]
fn each_bucket_has_its_own_copy_of_the_frame() {
    let mut switch = Switch::new();
    switch.add_group(
        1,
        GroupKind::All,
        vec![bucket(&[output(2), PushVlan(0x8100)]), bucket(&[output(3)])],
    );
    switch.set(0, &[Group(1), output(4)]);
    let tagged = edited(tcp(), &[Action::PushVlan { tpid: 0x8100, tci: 0x1000 }]);
    assert_eq!(switch.forward(&tcp()), [(2, tagged), (3, tcp()), (4, tcp())]);
}

#[test]
fn failover_follows_ports_and_groups() {
    let mut switch = Switch::new();
    let watching = |port| Bucket { watch_port: Some(port), ..bucket(&[output(port)]) };
    switch.add_group(2, GroupKind::FastFailover, vec![watching(3)]);
    let second = Bucket { watch_group: Some(2), ..bucket(&[Group(2)]) };
    switch.add_group(1, GroupKind::FastFailover, vec![watching(2), second, watching(4)]);
    switch.set(0, &[Group(1)]);
    for port in 2..=4 {
        assert_eq!(switch.ports_for(&tcp()), [port]);
        switch.plug(port, false);
    }
    assert_eq!(switch.decide(&tcp()).drop, Some(DropReason::NoLiveBucket));
}

#[test]
fn select_follows_weights_with_few_flows_and_moves_only_what_it_must() {
    let mut switch = Switch::new();
    let weighted =
        |port, weight| Bucket { weight, watch_port: Some(port), ..bucket(&[output(port)]) };
    switch.add_group(1, GroupKind::Select, vec![weighted(2, 10), weighted(3, 20), weighted(4, 30)]);
    switch.set(0, &[Group(1)]);
    let frames = Vec::from_iter((0..3000).map(|port| ip_frame(6, 2, 64, (port, 80))));
    let ports =
        |switch: &Switch| Vec::from_iter(frames.iter().flat_map(|frame| switch.ports_for(frame)));
    let before = ports(&switch);
    for (port, share) in [(2, 500), (3, 1000), (4, 1500)] {
        let count = before.iter().filter(|&&chosen| chosen == port).count();
        assert!(count.abs_diff(share) < 90, "port {port} got {count}");
    }

    let [_, Action::Recirculate(id)] = switch.decide(&tcp()).actions[..] else {
        panic!("not hashed")
    };
    let keys = frames.iter().flat_map(|frame| [key_of(frame), hashed_key_of(frame, id)]);
    let flows = keys.map(|key| key.masked(&switch.translate(&key, None, Mode::Revalidate).mask));
    assert_eq!(HashSet::<_>::from_iter(flows).len(), 1 + 128);

    switch.plug(3, false);
    let after = ports(&switch);
    assert!(after.len() == frames.len() && !after.contains(&3));
    assert!(before.iter().zip(&after).all(|(&was, &is)| was == is || was == 3));
}

#[test]
fn select_spreads_frames_that_the_datapath_hashes_alike() {
    let mut switch = Switch::new();
    switch.add_group(1, GroupKind::Select, vec![bucket(&[output(2)]), bucket(&[output(3)])]);
    switch.set(0, &[Group(1)]);
    let arp = [&tcp()[..12], &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1], &[0; 20]].concat();
    for (frame, field) in [(tcp(), Field::EthSrc), (arp, Field::NwSrc)] {
        let port_of =
            |sender| switch.ports_for(&edited(frame.clone(), &[Action::set(field, sender, !0)]));
        assert_ne!(port_of(2), port_of(3));
    }
}

#[test]
fn only_forwarding_draws_from_a_meter() {
    for (kind, second) in [(BandKind::Drop, None), (BandKind::DscpRemark(1), Some(20))] {
        let mut switch = Switch::new();
        let meter = Meter {
            id: 1,
            flags: MeterFlags::PACKETS,
            bands: vec![Band { kind, rate: 1, burst: 0 }],
        };
        switch.pipeline.meters.insert(1, Arc::new(MeterEntry::new(meter, None, Time(0))));
        let instructions =
            Instructions { meter: NonZeroU32::new(1), ..Instructions::applying([output(2)]) };
        switch.add(0, 1, &Match::default(), instructions);
        for mode in [Mode::Trace, Mode::Revalidate] {
            assert_eq!(
                switch.translate(&key_of(&tcp()), Some(&tcp()), mode).slow,
                Some(SlowReason::Meter)
            );
        }
        let dscp = || switch.forward(&tcp()).first().map(|(_, frame)| key_of(frame).nw_tos >> 2);
        assert_eq!([dscp(), dscp()], [Some(18), second]);
    }
}

#[test]
fn the_frame_is_read_only_when_an_uncovered_header_matters() {
    let labelled = edited(tcp(), &[Action::PushMpls { ethertype: 0x8847, lse: 0x64_109 }]);
    let mut switch = Switch::new();
    switch.set(0, &[PopMpls(0x0800), resubmit(1)]);
    switch.set(1, &[output(2)]);
    assert_eq!(switch.decide(&labelled).slow, None);

    let web = Match::default()
        .with(OfField::EthType, 0x0800)
        .with(OfField::IpProto, 6)
        .with(OfField::TcpDst, 80);
    switch.add(1, 9, &web, Instructions::applying([output(3)]));
    assert_eq!(switch.decide(&labelled).slow, Some(SlowReason::FrameContents));
    assert_eq!(switch.forward(&labelled), [(3, tcp())]);

    switch.set(0, &[CopyTtlIn, PopMpls(0x0800), output(2)]);
    assert_eq!(key_of(&switch.forward(&labelled)[0].1).nw_ttl, 9);
    switch.set(0, &[CopyTtlOut, output(2)]);
    assert_eq!(key_of(&switch.forward(&labelled)[0].1).mpls_lse[0], 0x64_140);
}

#[test]
fn a_trace_names_each_table_and_rule() {
    let mut switch = Switch::new();
    let instructions = Instructions { goto_table: Some(5), ..Instructions::applying([output(2)]) };
    switch.add(0, 7, &Match::default().with(OfField::InPort, 1), instructions);
    let notes = switch.translate(&key_of(&tcp()), None, Mode::Trace).notes;
    assert_eq!(
        Vec::from_iter(notes.iter().take(4).map(|note| (note.depth, note.text.as_str()))),
        [
            (0, "table 0: priority=7,in_port=1"),
            (1, "output:2,goto_table:5"),
            (1, "output to \"p2\""),
            (0, "table 5: no rule matches"),
        ]
    );
}

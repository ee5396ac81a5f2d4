//! Bonds in translation: above all, that no cached flow can hide an announcement.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use troupe_config::{BondMode, BondSettings, PortType};
use troupe_pipeline::{Effect, Input, Mode, Translation, translate};
use troupe_views::*;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, ethertype};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::time::Time;
use troupe_vocabulary::{MacAddr, MacKey};

const BRIDGE: BridgeId = BridgeId(1);
const BOND: PortId = PortId(1);
const GUESTS: PortId = PortId(2);
const ACTIVE: IfaceId = IfaceId(1);
const OTHER: IfaceId = IfaceId(2);
const GUEST: IfaceId = IfaceId(3);
const STATION: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
const ALL_NODES: [u8; 6] = [0x33, 0x33, 0, 0, 0, 1];
const NOW: Time = Time(100_000_000_000);

fn topology(settings: &Arc<BondSettings>) -> Topology {
    let mut topology = Topology::default();
    let bridge = Bridge {
        id: BRIDGE,
        name: "br0".into(),
        settings: Arc::default(),
        mac: MacAddr::ZERO,
        datapath_id: 1,
        ports: [BOND, GUESTS].into_iter().collect(),
        ofports: (1..=3).map(|number| (number, IfaceId(number))).collect(),
        bonds: vec![BOND],
        ..Bridge::default()
    };
    topology.bridges.insert(BRIDGE, Arc::new(bridge));
    for (port, members) in [(BOND, vec![ACTIVE, OTHER]), (GUESTS, vec![GUEST])] {
        for &id in &members {
            let iface = Iface {
                id,
                bridge: BRIDGE,
                port,
                name: format!("eth{id}"),
                kind: PortType::System,
                ofport: id.0,
                state: IfaceState::Attached(Link {
                    admin_up: true,
                    carrier: true,
                    ..Link::default()
                }),
                is_disabled: false,
                counters: Arc::default(),
            };
            topology.ifaces.insert(id, Arc::new(iface));
        }
        let (name, bond) = (format!("port{port}"), (port == BOND).then(|| settings.clone()));
        let entry = Port { id: port, bridge: BRIDGE, name, members, bond, ..Port::default() };
        topology.ports.insert(port, Arc::new(entry));
    }
    topology
}

/// A bond whose even buckets are on the active member, and a station that is learned beside it.
fn views(balance: Balance, edit: impl FnOnce(&mut MacEntry)) -> Snapshot {
    let settings = Arc::new(BondSettings { mode: BondMode::BalanceSlb, ..Default::default() });
    let member = |iface, admits| BondMember {
        iface,
        name: String::new(),
        ifindex: 0,
        mac: MacAddr::ZERO,
        link: MemberLink::Up,
        held_down: false,
        enabled: true,
        admits,
        lacp: None,
        disables: 0,
    };
    let bucket =
        |number: usize| Bucket { member: Some([ACTIVE, OTHER][number % 2]), ..Default::default() };
    let bond = BondView {
        port: BOND,
        bridge: BRIDGE,
        name: "bond0".into(),
        settings: settings.clone(),
        members: vec![member(ACTIVE, Admits::Everything), member(OTHER, Admits::Unicast)],
        active: Some(ACTIVE),
        balance,
        lacp: LacpStatus::Off,
        lacp_key: 9,
        buckets: Arc::new(std::array::from_fn(bucket)),
        sampled: NOW,
        next_rebalance: None,
        echoes_until: None,
        counters: BondCounters::default(),
    };
    let macs = MacWriter::default();
    let mut entry =
        MacEntry { port: GUESTS, is_static: false, announced: None, activity: Arc::default() };
    edit(&mut entry);
    macs.insert(MacKey { bridge: BRIDGE, vlan: 0, mac: STATION }, entry);
    Snapshot {
        topology: Arc::new(topology(&settings)),
        macs: macs.view().clone(),
        bonds: Arc::new(Bonds::unit(BOND, Arc::new(bond))),
        ..Snapshot::default()
    }
}

fn decide(views: &Snapshot, key: &FlowKey) -> Translation {
    let mut out = Translation::default();
    translate(views, Input::of_key(key, NOW, Mode::Forward), &mut out);
    out
}

fn from_station(input: IfaceId, eth_dst: [u8; 6], eth_type: u16) -> FlowKey {
    FlowKey { in_port: input.0, eth_src: STATION.0, eth_dst, eth_type, ..FlowKey::default() }
}

/// Every mixture of the values that tell announcements from other frames, and which are.
fn frames_from(input: IfaceId) -> Vec<(FlowKey, bool)> {
    let mut frames = Vec::new();
    for destination in [[0xff; 6], ALL_NODES, [2; 6]] {
        let is_broadcast = destination == [0xff; 6];
        for (arp_op, nw_dst) in
            (1..=4).flat_map(|op| [0, 7, LEARNING_PACKET_MARK].map(|to| (op, to)))
        {
            let of = |kind| FlowKey {
                arp_op,
                nw_src: 7,
                nw_dst,
                ..from_station(input, destination, kind)
            };
            let is_gratuitous = arp_op == 2 || (arp_op, nw_dst) == (1, 7);
            frames.push((of(ethertype::ARP), is_broadcast && is_gratuitous));
            let is_from_qemu = arp_op == 3 && nw_dst != LEARNING_PACKET_MARK;
            frames.push((of(ethertype::RARP), is_broadcast && is_from_qemu));
        }
        for (nw_proto, tp_src) in [(58, 136), (58, 135), (17, 136)] {
            let key =
                FlowKey { nw_proto, tp_src, ..from_station(input, destination, ethertype::IPV6) };
            frames.push((key, (destination, nw_proto, tp_src) == (ALL_NODES, 58, 136)));
        }
    }
    frames
}

#[test]
fn announcements_and_nothing_else_reach_the_learner_and_no_cached_flow_covers_one() {
    let views = views(Balance::BySource, |_| ());
    for input in [ACTIVE, GUEST] {
        let frames = frames_from(input);
        for (key, is_announcement) in &frames {
            let out = decide(&views, key);
            let announces = matches!(out.effects[..], [Effect::Learn(it)] if it.is_announcement);
            assert_eq!(
                [announces, out.slow.is_some(), out.waits_for_learner],
                [*is_announcement; 3],
                "{key:?}"
            );
            let is_reflection = input == ACTIVE && !is_announcement;
            assert_eq!(out.drop, is_reflection.then_some(DropReason::BondReflection));
            let mut covered = frames.iter().filter(|(other, _)| other.agrees_with(key, &out.mask));
            assert!(covered.all(|(_, other)| other == is_announcement), "{key:?}");
        }
    }
}

#[test]
fn the_lock_is_never_cached_and_a_static_entry_needs_none() {
    let announcement = FlowKey { arp_op: 2, ..from_station(ACTIVE, [0xff; 6], ethertype::ARP) };
    let verdict = |edit: &dyn Fn(&mut MacEntry)| {
        let out = decide(&views(Balance::BySource, edit), &announcement);
        (out.drop, out.slow.is_some())
    };
    let ago = |millis| Some(Time(NOW.0 - Duration::from_millis(millis).as_nanos() as u64));
    assert_eq!(
        verdict(&|it| it.announced = ago(4999)),
        (Some(DropReason::BondAnnouncementLocked), true)
    );
    assert_eq!(verdict(&|it| it.announced = ago(5000)), (None, true));
    assert_eq!(verdict(&|it| it.is_static = true), (Some(DropReason::BondReflection), false));
}

#[test]
fn a_flow_rests_on_its_own_bucket_alone_and_is_counted_there() {
    let views = views(Balance::BySource, |_| ());
    let out = decide(&views, &from_station(GUEST, [2; 6], ethertype::IPV4));
    let number = Station { vlan: 0, mac: STATION }.bucket(0);
    let bucket = views.bonds[&BOND].bucket(number);
    assert_eq!(out.actions, [Action::Output(bucket.member.unwrap())]);
    let buckets = out.dependencies.iter().filter(|it| matches!(it, Dependency::BondBucket(..)));
    assert_eq!(Vec::from_iter(buckets), [&Dependency::BondBucket(BOND, number)]);
    assert!(
        out.accounts.iter().any(|it| std::ptr::addr_eq(Arc::as_ptr(it), Arc::as_ptr(&bucket.sent)))
    );
}

#[test]
fn balancing_by_connection_matches_eight_bits_of_the_hash_and_no_header() {
    let views = views(Balance::ByConnection, |_| ());
    let key = FlowKey { nw_proto: 6, tp_src: 80, ..from_station(GUEST, [2; 6], ethertype::IPV4) };
    let first = decide(&views, &key);
    assert_eq!(first.actions, [Action::Hash { basis: 0 }, Action::Recirculate(9)]);
    let second = decide(&views, &FlowKey { recirc_id: 9, dp_hash: 0x1234_5601, ..key });
    assert_eq!((&second.actions[..], second.mask.dp_hash), (&[Action::Output(OTHER)][..], 0xff));
    for mask in [first.mask, second.mask] {
        assert_eq!((mask.nw_src, mask.nw_proto, mask.tp_src), (0, 0, 0));
    }
}

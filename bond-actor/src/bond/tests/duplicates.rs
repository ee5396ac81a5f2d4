use std::collections::HashMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn new_rig(members: u32) -> Rig {
    Rig::new(BondSettings { drop_duplicates: true, ..slb() }, members)
}

fn takers(rig: &Rig, station: Station) -> Vec<IfaceId> {
    let bucket = rig.view().bucket(station.bucket(rig.view().settings.hash_basis));
    [A, B, C].into_iter().filter(|&iface| bucket.may_arrive_only_on(iface, station)).collect()
}

/// A learned station on member A, and an unknown one in the same bucket.
fn neighbours(rig: &Rig) -> (Station, Station) {
    let known = (0..).map(|n| rig.learn(n, 0, GUESTS)).find(|it| takers(rig, *it) == [A]).unwrap();
    let mut others = (1..).map(|number| Station { vlan: 0, mac: MacAddr::from_u64(number) });
    (known, others.find(|other| other.bucket(0) == known.bucket(0)).unwrap())
}

#[test]
fn a_moved_bucket_is_admitted_before_it_is_sent_and_until_the_switch_knows() {
    let mut rig = new_rig(2);
    let (known, unknown) = neighbours(&rig);
    let bucket = known.bucket(0);
    rig.credit(bucket, 60);

    rig.cache_is_stuck = true;
    rig.command(B, BondCommand::Migrate { bucket }).unwrap();
    assert_eq!((rig.member_of(bucket), takers(&rig, known)), (A, vec![A, B]));
    rig.cache_is_stuck = false;
    rig.conclude();
    assert_eq!((rig.member_of(bucket), takers(&rig, known)), (B, vec![A, B]));

    rig.pass(SECOND);
    assert_eq!(rig.taught(), [(B, known.mac); 2]);
    assert_eq!((takers(&rig, known), takers(&rig, unknown)), (vec![B], vec![A, B]));
    rig.restart();
    rig.pass(300 * SECOND);
    assert_eq!(takers(&rig, unknown), [A, B]);
    rig.pass(30 * SECOND);
    assert_eq!(takers(&rig, unknown), [B]);
}

#[test]
fn a_bucket_that_never_sent_needs_no_handover() {
    let mut rig = new_rig(2);
    rig.carrier(B, false);
    rig.carrier(B, true);
    assert!(rig.view().buckets.iter().all(|bucket| bucket.handover.is_none()));
}

#[derive(Clone, Copy, Debug)]
enum Event {
    Send(usize),
    Forget(usize),
    Carrier(IfaceId, bool),
    Command(IfaceId, BondCommand),
    Migrate(usize, IfaceId),
    Basis(u32),
    LearningPackets(bool),
    CacheStuck(bool),
    Pass(Duration),
    Respawn,
}

fn event() -> impl Strategy<Value = Event> {
    let (station, member) = (0..8_usize, || (1..=3_u32).prop_map(IfaceId));
    let command = prop_oneof![Just(BondCommand::Enable), Just(BondCommand::Disable)];
    prop_oneof![
        6 => station.clone().prop_map(Event::Send),
        2 => station.clone().prop_map(Event::Forget),
        3 => (member(), any::<bool>()).prop_map(|(iface, up)| Event::Carrier(iface, up)),
        1 => (member(), command).prop_map(|(iface, command)| Event::Command(iface, command)),
        3 => (station, member()).prop_map(|(station, iface)| Event::Migrate(station, iface)),
        1 => (0..3_u32).prop_map(Event::Basis),
        1 => any::<bool>().prop_map(Event::LearningPackets),
        1 => any::<bool>().prop_map(Event::CacheStuck),
        4 => prop_oneof![0..1500_u64, 0..200_000_u64].prop_map(|span| Event::Pass(ms(span))),
        1 => Just(Event::Respawn),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

    /// The upstream switch ages in 300 s, and does not even flush a link that goes down.
    #[test]
    fn the_member_that_the_switch_has_a_station_on_is_always_admitted(
        events in prop::collection::vec(event(), 1..60),
    ) {
        let mut rig = new_rig(3);
        let stations: Vec<_> = (0..8).map(|number| rig.learn(number, 0, GUESTS)).collect();
        let mut upstream = HashMap::new();
        for event in events {
            let (started, basis) = (rig.now, rig.view().settings.hash_basis);
            match event {
                Event::Send(index) => {
                    let station = rig.learn(index as u64, 0, GUESTS);
                    if let Some(member) = rig.view().bucket(station.bucket(basis)).member {
                        rig.credit(station.bucket(basis), 10_000_000);
                        upstream.insert(station.mac, (member, started));
                    }
                }
                Event::Forget(index) => {
                    rig.macs.remove(&MacKey { bridge: BRIDGE, vlan: 0, mac: stations[index].mac });
                }
                Event::Carrier(iface, up) => _ = rig.carrier(iface, up),
                Event::Command(iface, command) => _ = rig.command(iface, command),
                Event::Migrate(index, iface) => {
                    let bucket = stations[index].bucket(basis);
                    _ = rig.command(iface, BondCommand::Migrate { bucket });
                }
                Event::Basis(basis) => _ = rig.set(|it| it.hash_basis = basis),
                Event::LearningPackets(on) => _ = rig.set(|it| it.learning_packets = on),
                Event::CacheStuck(is_stuck) => rig.cache_is_stuck = is_stuck,
                Event::Pass(span) => rig.pass(span),
                Event::Respawn => rig.respawn(),
            }
            rig.conclude();
            for (member, frame) in rig.sent.drain(..) {
                upstream.insert(MacAddr(frame[6..12].try_into().unwrap()), (member, started));
            }
            for station in stations.iter().filter(|_| rig.view().active.is_some()) {
                let entry = upstream.get(&station.mac).filter(|it| rig.now - it.1 < 300 * SECOND);
                prop_assert!(entry.is_none_or(|it| takers(&rig, *station).contains(&it.0)), "{station:?}");
            }
        }
    }
}

use super::*;

/// Sends at these rates, in kbit/s by bucket, for some rebalance intervals.
fn carry(rig: &mut Rig, rates: &[(u8, u64)], intervals: usize) {
    for _ in 0..intervals {
        rates.iter().for_each(|&(bucket, rate)| rig.credit(bucket, rate * 1000 / 8 * 10));
        rig.pass(10 * SECOND);
    }
}

/// Even buckets start on A, and odd ones on B.
fn moves_under(rates: &[(u8, u64)], edit: impl FnOnce(&mut BondSettings)) -> u64 {
    let mut rig = Rig::new(slb(), 2);
    rig.set(edit);
    carry(&mut rig, rates, 20);
    rig.view().counters.bucket_moves
}

#[test]
fn stations_spread_over_all_buckets_by_address_vlan_and_basis() {
    let station = |number: u64, vlan| Station { vlan, mac: MacAddr::from_u64(2 << 40 | number) };
    let spreads: [&dyn Fn(u16) -> u8; 3] =
        [&|n| station(n.into(), 0).bucket(0), &|n| station(1, n).bucket(0), &|n| {
            station(1, 0).bucket(n.into())
        }];
    for bucket_of in spreads {
        let mut counts = [0; 256];
        (0..4096).for_each(|n| counts[usize::from(bucket_of(n))] += 1);
        assert!(counts.iter().all(|count| (3..40).contains(count)), "{counts:?}");
    }
}

#[test]
fn load_converges_on_the_true_rate_and_halves_with_each_idle_interval() {
    let mut rig = Rig::new(slb(), 2);
    carry(&mut rig, &[(0, 8000)], 20);
    assert!(rig.view().load_bps(A).abs_diff(8_000_000) < 100);
    carry(&mut rig, &[], 2);
    assert!(rig.view().load_bps(A).abs_diff(2_000_000) < 100);
}

#[test]
fn a_gap_under_one_megabit_is_left() {
    assert_eq!(moves_under(&[(0, 490), (2, 490)], |_| ()), 0);
    assert_eq!(moves_under(&[(0, 510), (2, 510)], |_| ()), 1);
    assert_eq!(moves_under(&[(0, 490), (2, 490)], |it| it.rebalance.min_gap_bps = 900_000), 1);
}

#[test]
fn a_gap_under_three_percent_is_left() {
    let any_gain = |settings: &mut BondSettings| settings.rebalance.min_ratio_gain = 0.0;
    assert_eq!(moves_under(&[(0, 101_900), (2, 1000), (1, 100_000)], any_gain), 0);
    assert_eq!(moves_under(&[(0, 102_100), (2, 1000), (1, 100_000)], any_gain), 1);
}

#[test]
fn a_members_only_loaded_bucket_stays() {
    assert_eq!(moves_under(&[(0, 900_000)], |_| ()), 0);
}

#[test]
fn a_move_must_lower_the_ratio_by_a_tenth() {
    // From 1.5 to 1.402, and to 1.398.
    assert_eq!(moves_under(&[(0, 145_920), (2, 4080), (1, 100_000)], |_| ()), 0);
    assert_eq!(moves_under(&[(0, 145_750), (2, 4250), (1, 100_000)], |_| ()), 1);
}

#[test]
fn an_interval_of_zero_turns_rebalancing_off() {
    assert_eq!(moves_under(&[(0, 9000), (2, 9000)], |it| it.rebalance.interval = ms(0)), 0);
}

#[test]
fn a_lighter_member_is_relieved_when_the_heaviest_cannot_be() {
    let mut rig = Rig::new(slb(), 3);
    carry(&mut rig, &[(0, 90_000), (1, 9000), (4, 9000)], 1);
    assert_eq!([0, 1, 4].map(|bucket| rig.member_of(bucket)), [A, C, B]);
}

#[test]
fn load_is_evened_once_and_only_the_moved_stations_are_taught() {
    let mut rig = Rig::new(slb(), 2);
    let guests: Vec<_> = (0..40).map(|number| rig.learn(number, 0, GUESTS)).collect();
    let on_a = guests.iter().map(|guest| guest.bucket(0)).filter(|bucket| bucket % 2 == 0);
    let busy: std::collections::BTreeSet<_> = on_a.collect();
    let rates: Vec<_> = busy.into_iter().take(8).map(|bucket| (bucket, 5000)).collect();
    carry(&mut rig, &rates, 30);

    assert_eq!(
        (rig.view().load_bps(A), rig.view().counters.bucket_moves),
        (rig.view().load_bps(B), 4)
    );
    let has_moved =
        |guest: &&Station| guest.bucket(0).is_multiple_of(2) && rig.member_of(guest.bucket(0)) == B;
    let moved: Vec<_> = guests.iter().filter(has_moved).map(|guest| (B, guest.mac)).collect();
    assert!(moved.len() >= 4);
    assert_eq!(rig.taught(), moved);
}

#[test]
fn failover_touches_only_the_lost_members_buckets() {
    let mut rig = Rig::new(slb(), 3);
    let lost: Vec<_> =
        rig.view().buckets_of(B).map(|(n, _)| Dependency::BondBucket(BOND, n)).collect();
    assert_eq!(rig.carrier(B, false), lost);
    assert!([A, C].iter().all(|&iface| rig.view().buckets_of(iface).count().abs_diff(128) <= 1));

    let changes = rig.carrier(A, false);
    assert_eq!(changes[..2], [A, C].map(Dependency::BondMulticast));
    assert!(changes[2..].iter().all(|change| matches!(change, Dependency::BondBucket(..))));
}

#[test]
fn a_returning_or_new_member_gets_its_share_of_even_a_light_load() {
    let mut rig = Rig::new(slb(), 2);
    let rates: Vec<_> = (0..12).map(|number| (number * 6, 1)).collect();
    for _ in 0..20 {
        rig.carrier(B, false);
        carry(&mut rig, &rates, 1);
        rig.carrier(B, true);
        assert_eq!(rig.view().load_bps(A), rig.view().load_bps(B));
    }
    rig.change(|spec| spec.members.push(member_spec(3)));
    for iface in [A, B, C] {
        let buckets = || rig.view().buckets_of(iface);
        assert_eq!(buckets().filter(|(_, bucket)| bucket.load_bps > 0).count(), 4);
        assert!((75..95).contains(&buckets().count()));
    }
    assert_eq!(rig.view().counters.failovers, 20);
}

#[test]
fn a_new_basis_or_mode_teaches_every_station_its_new_member() {
    let mut rig = Rig::new(slb(), 2);
    let guests: Vec<_> = (0..20).map(|number| rig.learn(number, 0, GUESTS)).collect();
    assert!(rig.set(|it| it.hash_basis = 9).contains(&Dependency::BondOutput(BOND)));
    let mut placed: Vec<_> =
        guests.iter().map(|it| (rig.member_of(it.bucket(9)), it.mac)).collect();
    placed.sort_unstable();
    assert_eq!(rig.taught(), placed);

    rig.pass(SECOND);
    rig.set(|it| *it = BondSettings::default());
    assert_eq!(rig.taught(), guests.iter().map(|guest| (A, guest.mac)).collect::<Vec<_>>());
    assert!(rig.view().reflects(), "frames that left on B may still come back on A");
    rig.pass(SECOND);
    assert_eq!(rig.bond.deadline(), None);
}

#[test]
fn buckets_and_the_active_member_survive_a_respawn_and_a_restart() {
    let mut rig = Rig::new(slb(), 2);
    rig.command(B, BondCommand::Migrate { bucket: 0 }).unwrap();
    rig.command(B, BondCommand::SetActive).unwrap();
    let before = rig.view().clone();
    rig.respawn();
    rig.restart();
    assert_eq!(changes::between(Some(&before), Some(rig.view())), []);
    assert_eq!((rig.member_of(0), rig.view().active), (B, Some(B)));
}

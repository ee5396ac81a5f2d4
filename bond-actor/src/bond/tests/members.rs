use troupe_config::VlanMode;
use troupe_views::Admits;
use troupe_vocabulary::drops::DropReason;

use super::*;

fn delayed() -> BondSettings {
    BondSettings { updelay: ms(500), downdelay: ms(200), ..BondSettings::default() }
}

#[test]
fn members_start_as_their_carrier_is_and_an_idle_backup_bond_has_no_timer() {
    let rig = Rig::new(delayed(), 2);
    assert_eq!((rig.bond.enabled(), rig.view().active), (vec![A, B], Some(A)));
    let admits: Vec<_> = rig.view().members.iter().map(|member| member.admits).collect();
    assert_eq!(admits, [Admits::Everything, Admits::Nothing(DropReason::BondInactiveMember)]);
    assert_eq!(rig.bond.deadline(), None);
}

#[test]
fn delays_hide_short_changes_and_let_long_ones_through() {
    let mut rig = Rig::new(delayed(), 2);
    assert_eq!(rig.carrier(A, false), []);
    rig.pass(ms(199));
    rig.carrier(A, true);
    rig.pass(SECOND);
    assert_eq!((rig.view().active, rig.view().counters.failovers), (Some(A), 0));

    rig.carrier(A, false);
    rig.pass(ms(200));
    assert_eq!((rig.view().active, rig.view().counters.failovers), (Some(B), 1));

    rig.carrier(A, true);
    rig.pass(ms(499));
    rig.carrier(A, false);
    rig.carrier(A, true);
    rig.pass(ms(499));
    assert_eq!(rig.bond.enabled(), [B]);
    rig.pass(ms(1));
    assert_eq!((rig.bond.enabled(), rig.view().active), (vec![A, B], Some(B)));
}

#[test]
fn the_updelay_is_skipped_only_while_no_member_is_enabled() {
    let mut rig = Rig::new(BondSettings { downdelay: Duration::ZERO, ..delayed() }, 3);
    [A, B, C].into_iter().for_each(|iface| _ = rig.carrier(iface, false));
    assert_eq!(rig.view().active, None);
    for iface in [A, C, B] {
        rig.carrier(iface, true);
        rig.pass(ms(10));
    }
    assert_eq!(rig.bond.enabled(), [A]);
    rig.carrier(A, false);
    assert_eq!(rig.bond.enabled(), [C]);
}

#[test]
fn a_deleted_device_gets_no_downdelay() {
    let mut rig = Rig::new(delayed(), 2);
    rig.change(|spec| (spec.members[0].ifindex, spec.members[0].carrier) = (0, false));
    assert_eq!(rig.view().active, Some(B));
}

#[test]
fn the_primary_takes_over_and_echoes_of_the_former_member_are_expected() {
    let primary = Some("eth2".to_owned());
    let mut rig = Rig::new(BondSettings { primary, ..BondSettings::default() }, 2);
    let guest = rig.learn(1, 0, GUESTS);
    assert_eq!(rig.view().active, Some(B));
    let refusal = BondError::PrimaryIsEnabled("eth2".to_owned());
    assert_eq!(rig.command(A, BondCommand::SetActive), Err(refusal));

    rig.carrier(B, false);
    assert_eq!((rig.taught(), rig.view().reflects()), (vec![(A, guest.mac)], false));
    rig.pass(SECOND);

    rig.cache_is_stuck = true;
    rig.carrier(B, true);
    assert_eq!((rig.view().active, rig.view().reflects()), (Some(B), true));
    assert_eq!(rig.taught(), [], "a cached flow could still teach the switch the old member");
    rig.cache_is_stuck = false;
    rig.conclude();
    assert_eq!(rig.taught(), [(B, guest.mac)]);
    rig.pass(SECOND);
    assert!(!rig.view().reflects());
}

#[test]
fn failover_teaches_each_carried_station_of_other_ports_with_the_bonds_tagging() {
    let mut rig = Rig::new(BondSettings::default(), 2);
    let vlan = VlanConfig { mode: VlanMode::NativeUntagged, tag: 10, trunks: [20].into() };
    rig.change(|spec| spec.vlan = vlan);
    let (native, tagged) = (rig.learn(1, 10, GUESTS), rig.learn(2, 20, GUESTS));
    rig.learn(3, 30, GUESTS);
    rig.learn(4, 10, BOND);
    rig.cache_is_stuck = true;
    rig.carrier(A, false);

    let rarp = |mac: MacAddr, tag: &[u8]| {
        let header = [0x80, 0x35, 0, 1, 8, 0, 6, 4, 0, 3];
        let mut frame =
            [&[0xff; 6][..], &mac.0, tag, &header, &mac.0, &[0; 4], &mac.0, b"\0trp"].concat();
        frame.resize(60, 0);
        (B, frame)
    };
    rig.sent.sort();
    assert_eq!(rig.sent, [rarp(native.mac, &[]), rarp(tagged.mac, &[0x81, 0, 0, 20])]);
    assert_eq!(rig.view().counters.learning_packets, 2);
}

#[test]
fn learning_packets_can_be_turned_off() {
    let mut rig = Rig::new(BondSettings { learning_packets: false, ..slb() }, 2);
    rig.learn(1, 0, GUESTS);
    rig.carrier(A, false);
    rig.pass(SECOND);
    assert_eq!(rig.taught(), []);
}

#[test]
fn a_large_table_is_taught_in_bursts_that_skip_a_station_that_has_left() {
    let mut rig = Rig::new(BondSettings::default(), 2);
    let guests: Vec<_> = (0..1000).map(|number| rig.learn(number, 0, GUESTS)).collect();
    rig.carrier(A, false);
    let first = rig.taught();
    let leaver = guests.iter().position(|guest| !first.contains(&(B, guest.mac))).unwrap();
    rig.learn(leaver as u64, 0, BOND);
    rig.pass(ms(20));
    assert_eq!((first.len(), rig.taught().len()), (64, 1000 - 64 - 1));
}

#[test]
fn an_operators_disable_lasts_until_enable_or_a_change_of_carrier() {
    let mut rig = Rig::new(BondSettings::default(), 2);
    rig.command(A, BondCommand::Disable).unwrap();
    rig.pass(60 * SECOND);
    rig.respawn();
    rig.restart();
    assert_eq!(rig.bond.enabled(), [B]);
    let name = || "eth1".to_owned();
    assert_eq!(rig.command(A, BondCommand::SetActive), Err(BondError::MemberDisabled(name())));
    rig.carrier(A, false);
    assert_eq!(rig.command(A, BondCommand::Enable), Err(BondError::NoCarrier(name())));
    rig.carrier(A, true);
    rig.command(A, BondCommand::SetActive).unwrap();
    rig.command(B, BondCommand::Disable).unwrap();
    rig.command(B, BondCommand::Enable).unwrap();
    assert_eq!((rig.bond.enabled(), rig.view().active), (vec![A, B], Some(A)));
    assert_eq!(rig.command(B, BondCommand::Migrate { bucket: 0 }), Err(BondError::NotBalancing));
    assert!(matches!(rig.command(C, BondCommand::Enable), Err(BondError::NoSuchMember(_))));
}

use troupe_config::{LacpMode, LacpTime};
use troupe_views::{Admits, Balance, LacpInfo, LacpPort, LacpState, LacpStatus};
use troupe_vocabulary::drops::DropReason;

use super::*;
use crate::lacp::pdu::Pdu;

fn settings(lacp: LacpMode, lacp_time: LacpTime) -> BondSettings {
    BondSettings { mode: BondMode::BalanceTcp, lacp, lacp_time, ..BondSettings::default() }
}

fn fast() -> BondSettings {
    settings(LacpMode::Active, LacpTime::Fast)
}

fn port(rig: &Rig, iface: IfaceId) -> &LacpPort {
    rig.view().member(iface).unwrap().lacp.as_ref().unwrap()
}

fn admits(rig: &Rig, iface: IfaceId) -> bool {
    rig.view().member(iface).unwrap().admits == Admits::Everything
}

/// Two bonds, cabled member to member.
struct Pair {
    us: Rig,
    them: Rig,
    /// Frames on this link vanish, though it has carrier.
    cut: Option<IfaceId>,
}

impl Pair {
    fn new(ours: BondSettings, theirs: BondSettings) -> Self {
        let lacp_system_id = Some(MacAddr::from_u64(0x0200_0000_bbbb));
        let them = Rig::new(BondSettings { lacp_system_id, ..theirs }, 2);
        let mut pair = Self { us: Rig::new(ours, 2), them, cut: None };
        pair.pass(2 * SECOND);
        pair
    }

    fn pass(&mut self, span: Duration) {
        for _ in 0..span.as_millis() / 100 {
            while !(self.us.sent.is_empty() && self.them.sent.is_empty()) {
                deliver(&mut self.us, &mut self.them, self.cut);
                deliver(&mut self.them, &mut self.us, self.cut);
            }
            self.us.pass(ms(100));
            self.them.pass(ms(100));
        }
    }

    fn enabled(&self) -> [Vec<IfaceId>; 2] {
        [self.us.bond.enabled(), self.them.bond.enabled()]
    }

    fn assert_partner_noticed_nothing(&mut self) {
        self.pass(100 * SECOND);
        assert_eq!(self.enabled(), [[A, B]; 2]);
        for rig in [&self.us, &self.them] {
            assert!(rig.view().members.iter().all(|member| member.disables == 0));
        }
    }
}

fn deliver(from: &mut Rig, to: &mut Rig, cut: Option<IfaceId>) {
    for (iface, frame) in from.sent.drain(..).filter(|(iface, _)| Some(*iface) != cut) {
        to.bond.receive(iface, &frame, to.now);
        to.conclude();
    }
}

/// An LACPDU from a partner that knows us.
fn hear(rig: &mut Rig, iface: IfaceId, system: u64, key: u16, state: LacpState) {
    let system = MacAddr::from_u64(system);
    let actor = LacpInfo { system, key, port: iface.0 as u16, state, ..LacpInfo::default() };
    let frame = Pdu::Lacp { actor, partner: port(rig, iface).actor }.to_frame(system);
    rig.bond.receive(iface, &frame, rig.now);
    rig.conclude();
}

const IN_SYNC: LacpState =
    LacpState::ACTIVITY.union(LacpState::AGGREGATION).union(LacpState::SYNCHRONIZED);
const READY: LacpState = IN_SYNC.union(LacpState::COLLECTING);

#[test]
fn one_active_end_is_enough_and_two_passive_ones_stay_silent() {
    for (ours, theirs) in
        [(LacpMode::Active, LacpMode::Passive), (LacpMode::Passive, LacpMode::Active)]
    {
        let pair = Pair::new(settings(ours, LacpTime::Slow), settings(theirs, LacpTime::Fast));
        assert_eq!(pair.enabled(), [[A, B]; 2]);
        assert_eq!(pair.us.view().balance, Balance::ByConnection);
    }
    let passive = || settings(LacpMode::Passive, LacpTime::Fast);
    let mut pair = Pair::new(passive(), passive());
    pair.pass(10 * SECOND);
    assert_eq!((port(&pair.us, A).counters.sent, pair.us.bond.deadline()), (0, None));
    assert_eq!(pair.us.view().members[0].admits, Admits::Nothing(DropReason::LacpNotNegotiated));
}

#[test]
fn each_end_sends_at_the_others_rate_and_times_out_by_its_own() {
    let mut pair = Pair::new(fast(), settings(LacpMode::Active, LacpTime::Slow));
    let sent = |pair: &Pair| [&pair.us, &pair.them].map(|rig| port(rig, A).counters.sent);
    let before = sent(&pair);
    pair.pass(90 * SECOND);
    assert_eq!(sent(&pair), [before[0] + 3, before[1] + 90]);

    pair.cut = Some(A);
    pair.pass(ms(1900));
    assert_eq!(pair.enabled(), [[A, B]; 2]);
    pair.pass(ms(1200));
    assert_eq!(pair.enabled(), [vec![B], vec![A, B]]);
    pair.pass(87 * SECOND);
    assert_eq!(pair.enabled(), [[B]; 2]);
    let counters = port(&pair.us, A).counters;
    assert_eq!(
        (counters.expired, counters.defaulted, pair.us.view().counters.failovers),
        (1, 1, 1)
    );

    pair.cut = None;
    pair.pass(3 * SECOND);
    assert_eq!(pair.enabled(), [[A, B]; 2]);
}

#[test]
fn a_member_receives_before_it_says_so_and_sends_only_while_the_partner_collects() {
    let mut rig = Rig::new(fast(), 2);
    let says_collecting = |rig: &mut Rig| {
        rig.sent.drain(..).any(|(_, frame)| {
            matches!(Pdu::parse(&frame), Ok(Pdu::Lacp { actor, .. }) if actor.state.contains(LacpState::COLLECTING))
        })
    };
    hear(&mut rig, A, 9, 1, IN_SYNC - LacpState::SYNCHRONIZED);
    assert!(!admits(&rig, A));

    rig.cache_is_stuck = true;
    hear(&mut rig, A, 9, 1, IN_SYNC);
    rig.pass(2 * SECOND);
    assert!(admits(&rig, A) && !says_collecting(&mut rig));
    rig.cache_is_stuck = false;
    rig.respawn();
    assert!(says_collecting(&mut rig));
    assert_eq!(rig.bond.enabled(), []);

    hear(&mut rig, A, 9, 1, READY);
    assert_eq!(rig.bond.enabled(), [A]);
    hear(&mut rig, A, 9, 1, IN_SYNC);
    assert!(admits(&rig, A) && rig.bond.enabled().is_empty());
}

#[test]
fn a_partner_that_takes_us_for_another_is_not_in_sync() {
    let mut rig = Rig::new(fast(), 2);
    let actor = LacpInfo { state: READY, ..LacpInfo::default() };
    let frame = Pdu::Lacp { actor, partner: port(&rig, B).actor }.to_frame(MacAddr::ZERO);
    rig.bond.receive(A, &frame, rig.now);
    assert!(!admits(&rig, A) && rig.bond.enabled().is_empty());
}

#[test]
fn members_with_another_partner_are_left_out_and_the_majority_wins() {
    for (system, key) in [(8, 1), (9, 2)] {
        let mut rig = Rig::new(fast(), 3);
        hear(&mut rig, A, system, key, READY);
        hear(&mut rig, B, 9, 1, READY);
        assert_eq!(rig.bond.enabled(), [A]);
        assert!(!port(&rig, B).actor.state.contains(LacpState::SYNCHRONIZED));
        hear(&mut rig, C, 9, 1, READY);
        assert_eq!((rig.bond.enabled(), admits(&rig, A)), (vec![B, C], false));
    }
}

#[test]
fn individual_links_are_not_aggregated_and_a_looped_one_is_not_used() {
    let mut rig = Rig::new(fast(), 2);
    hear(&mut rig, A, 0x0200_0000_aaaa, 7, READY);
    assert_eq!(rig.view().lacp, LacpStatus::Configured);
    [A, B].into_iter().for_each(|it| hear(&mut rig, it, 9, 1, READY - LacpState::AGGREGATION));
    assert_eq!(rig.bond.enabled(), [A]);
}

#[test]
fn fallback_is_active_backup_before_the_partner_speaks_and_after_it_is_given_up() {
    let mut rig = Rig::new(BondSettings { lacp_fallback_ab: true, ..fast() }, 2);
    let is_falling_back =
        |rig: &Rig| rig.view().balance == Balance::ActiveBackup && admits(rig, A) != admits(rig, B);
    assert!(is_falling_back(&rig));
    rig.learn(1, 0, GUESTS);
    [A, B].into_iter().for_each(|iface| hear(&mut rig, iface, 9, 1, READY));
    assert!(rig.view().balance == Balance::ByConnection && admits(&rig, A) && admits(&rig, B));
    rig.pass(ms(5999));
    assert_eq!(rig.view().counters.learning_packets, 0);
    rig.pass(ms(1));
    assert!(is_falling_back(&rig));
    assert_eq!(rig.view().counters.learning_packets, 1);
}

#[test]
fn markers_are_answered_and_no_flood_breaks_the_rate_limits() {
    let mut rig = Rig::new(fast(), 2);
    rig.pass(ms(100));
    for round in 0..100 {
        rig.bond.receive(A, &Pdu::Marker([round; 12]).to_frame(MacAddr::ZERO), rig.now);
        rig.bond.receive(A, &Pdu::MarkerResponse([0; 12]).to_frame(MacAddr::ZERO), rig.now);
        hear(&mut rig, A, 9, round.into(), if round % 2 == 0 { READY } else { IN_SYNC });
    }
    let on_a = rig.sent.iter().filter(|(iface, _)| *iface == A);
    let pdus = on_a.map(|(_, frame)| Pdu::parse(frame).unwrap());
    let (lacpdus, answers): (Vec<_>, Vec<_>) = pdus.partition(|it| matches!(it, Pdu::Lacp { .. }));
    assert_eq!(lacpdus.len(), 3);
    assert_eq!(answers, Vec::from_iter((0..7).map(|round| Pdu::MarkerResponse([round; 12]))));
}

#[test]
fn a_malformed_pdu_is_counted_and_changes_nothing() {
    let mut pair = Pair::new(fast(), fast());
    let mut expected = port(&pair.us, A).clone();
    expected.counters.malformed = 1;
    let stranger = Pdu::Lacp { actor: LacpInfo::default(), partner: LacpInfo::default() };
    pair.us.bond.receive(A, &stranger.to_frame(MacAddr::ZERO)[..60], pair.us.now);
    assert_eq!(port(&pair.us, A), &expected);
}

#[test]
fn the_partner_notices_no_respawn_restart_or_change_of_rate() {
    for lacp in [LacpMode::Active, LacpMode::Passive] {
        let mut pair = Pair::new(settings(lacp, LacpTime::Fast), fast());
        pair.us.respawn();
        pair.us.now = pair.us.now + SECOND;
        pair.them.pass(SECOND);
        let before = pair.us.view().clone();
        pair.us.restart();
        assert_eq!(changes::between(Some(&before), Some(pair.us.view())), []);
        pair.assert_partner_noticed_nothing();
        for lacp_time in [LacpTime::Slow, LacpTime::Fast] {
            pair.us.set(|it| it.lacp_time = lacp_time);
            pair.assert_partner_noticed_nothing();
        }
    }
}

#[test]
fn a_disabled_member_leaves_the_aggregate_and_a_new_identity_is_negotiated() {
    let mut pair = Pair::new(fast(), fast());
    pair.us.command(A, BondCommand::Disable).unwrap();
    pair.pass(SECOND);
    assert_eq!(pair.enabled(), [[B]; 2]);
    pair.us.command(A, BondCommand::Enable).unwrap();
    pair.us.set(|it| it.lacp_system_priority = 5);
    pair.pass(3 * SECOND);
    assert_eq!(pair.enabled(), [[A, B]; 2]);
    assert_eq!(port(&pair.them, A).partner.unwrap().system_priority, 5);
}

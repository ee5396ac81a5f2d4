use std::sync::Arc;
use std::time::Duration;

use troupe_config::{BridgeSettings, StaticMac};
use troupe_views::{LearnRequest, MacWriter, Via};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::time::Time;
use troupe_vocabulary::{MacAddr, MacKey};

use crate::tables::{Event, Tables};

const SLB: Via = Via::Bond { lock: Duration::from_secs(5) };

fn at(seconds: u64) -> Time {
    Time(0) + Duration::from_secs(seconds)
}

fn key(host: u64) -> MacKey {
    MacKey { bridge: BridgeId(1), vlan: 0, mac: MacAddr::from_u64(host) }
}

struct Rig {
    macs: MacWriter,
    tables: Tables,
}

impl Rig {
    fn new(settings: BridgeSettings) -> Self {
        let macs = MacWriter::default();
        let tables =
            Tables::new(macs.clone(), Arc::new(troupe_fixtures::topology(3, settings)), at(0));
        Self { macs, tables }
    }

    fn see(&mut self, host: u64, port: u32, seconds: u64) {
        self.see_via(host, port, Via::PlainPort, false, seconds);
    }

    fn see_via(&mut self, host: u64, port: u32, via: Via, is_announcement: bool, seconds: u64) {
        let request = LearnRequest { key: key(host), port: PortId(port), is_announcement, via };
        self.tables.learn(request, at(seconds));
    }

    fn credit(&self, host: u64, seconds: u64) {
        self.macs.view().get(&key(host)).unwrap().activity.credit(Traffic::one(60), at(seconds));
    }

    fn ports<const N: usize>(&self, hosts: [u64; N]) -> [Option<u32>; N] {
        hosts.map(|host| self.macs.view().port_of(&key(host)).map(|port| port.0))
    }
}

#[test]
fn an_entry_expires_only_once_cached_traffic_is_counted() {
    let mut rig = Rig::new(BridgeSettings::default());
    rig.see(1, 1, 1);
    rig.see(2, 2, 1);
    assert_eq!(rig.tables.deadline(), Some(at(61)));
    assert!(!rig.tables.age(at(60), at(0)));
    assert!(rig.tables.age(at(61), at(0)));
    assert_eq!(rig.ports([1, 2]), [Some(1), Some(2)]);

    rig.credit(2, 61);
    assert!(!rig.tables.age(at(62), at(61)));
    assert_eq!(rig.ports([1, 2]), [None, Some(2)]);
    assert_eq!(rig.tables.deadline(), Some(at(121)));
}

#[test]
fn a_flooding_port_evicts_only_its_own_least_recent_entries() {
    let mut rig = Rig::new(BridgeSettings { mac_table_size: 10, ..Default::default() });
    rig.see(1, 1, 1);
    rig.see(2, 2, 1);
    rig.see(3, 3, 1);
    for host in 100..200 {
        rig.credit(3, host);
        rig.see(host, 3, host);
    }
    assert_eq!(rig.ports([1, 2, 3, 100, 199]), [Some(1), Some(2), Some(3), None, Some(3)]);
    assert_eq!(rig.macs.view().entries(None).len(), 10);
}

#[test]
fn only_an_announcement_after_the_lock_moves_an_entry_to_an_slb_bond() {
    let mut rig = Rig::new(BridgeSettings::default());
    rig.see_via(1, 1, Via::PlainPort, true, 10);
    rig.see_via(1, 2, SLB, true, 14);
    assert_eq!(rig.tables.event_log.events.last(), Some(&(Event::Locked, key(1))));
    rig.see_via(1, 2, SLB, false, 20);
    assert_eq!(rig.ports([1]), [Some(1)]);
    rig.see_via(1, 2, SLB, true, 15);
    assert_eq!(rig.ports([1]), [Some(2)]);
}

#[test]
fn a_static_entry_outlasts_moves_ageing_and_flushes() {
    let entry = StaticMac { mac: key(1).mac, vlan: 0, port: "p2".into() };
    let mut rig = Rig::new(BridgeSettings { static_macs: vec![entry], ..Default::default() });
    rig.see(1, 1, 1);
    rig.tables.age(at(999), at(999));
    rig.tables.flush(None);
    assert_eq!(rig.ports([1]), [Some(2)]);
    rig.tables.follow(Arc::new(troupe_fixtures::topology(3, BridgeSettings::default())), at(999));
    assert_eq!(rig.ports([1]), [None]);
}

#[test]
fn flapping_is_reported_once_in_ten_seconds_and_slow_moves_never() {
    let mut rig = Rig::new(BridgeSettings::default());
    (0..10).for_each(|n| rig.see(1, 1 + n % 2, u64::from(n) * 6));
    assert_eq!(rig.tables.event_log.flaps, []);
    (0..20).for_each(|n| rig.see(2, 1 + n % 2, 100 + u64::from(n)));
    assert_eq!(rig.tables.event_log.flaps.len(), 2);
}

#[test]
fn a_respawned_learner_goes_on_and_forgets_a_removed_port() {
    let mut rig = Rig::new(BridgeSettings::default());
    rig.see(1, 1, 5);
    rig.see(3, 3, 1);
    let smaller = Arc::new(troupe_fixtures::topology(2, BridgeSettings::default()));
    rig.tables = Tables::new(rig.macs.clone(), smaller, at(9));
    assert_eq!(rig.ports([1, 3]), [Some(1), None]);
    assert_eq!(rig.tables.deadline(), Some(at(65)));
}

//! What comes back from the journal.

use std::fs;
use std::num::NonZeroU32;
use std::path::PathBuf;

use tempfile::TempDir;
use troupe_store::Store;
use troupe_views::tables::ControllerPresence;

use super::*;
use crate::files::Files;
use crate::replay::CONTROLLER_GRACE;

struct Daemon {
    switch: Switch,
    files: Files,
    run_dir: TempDir,
}

impl Daemon {
    fn new() -> Self {
        let run_dir = TempDir::new().unwrap();
        let files = Files::new(Store::open(run_dir.path()).unwrap());
        let mut daemon = Self { switch: Switch::new(), files, run_dir };
        daemon.save();
        daemon
    }

    fn path(&self) -> PathBuf {
        self.run_dir.path().join("state/br0.rules")
    }

    fn save(&mut self) {
        self.files.save(&mut self.switch.tables, self.switch.now);
    }

    /// Keeps only the file, which a start rewrites as a snapshot.
    fn restart(&mut self) {
        let Switch { topology, tables, now } = &mut self.switch;
        self.files = Files::new(Store::open(self.run_dir.path()).unwrap());
        *tables = FlowTables::from_view(&Default::default(), topology);
        self.files.restore(tables, topology, *now);
        tables.follow(topology, *now);
        self.save();
    }

    /// Everything but times.
    fn contents(&self) -> String {
        let pipeline = self.switch.pipeline();
        let rules = pipeline.dump(&FlowFilter::default()).flatten().map(|rule| rule.stats(Time(0)));
        let groups = Vec::from_iter(pipeline.groups.values().map(|entry| &entry.group));
        let meters = Vec::from_iter(pipeline.meters.values().map(|entry| &entry.meter));
        format!("{:?}", (Vec::from_iter(rules), groups, meters, &pipeline.ports, pipeline.config))
    }

    fn is_bypassed(&self) -> bool {
        self.switch.pipeline().is_bypassed(&self.switch.topology.bridges[&BRIDGE].settings.openflow)
    }

    /// One of each kind of entry. The file of version 1 holds these.
    fn program(&mut self) {
        let switch = &mut self.switch;
        switch.configure(FailMode::Standalone, None);
        switch.tables.set_presence(
            BRIDGE,
            ControllerPresence { has_controller: true, hears_misses: false },
            switch.now,
        );
        let port = PortMod {
            port: 1,
            address: [0; 6],
            config: PortConfig::NO_FLOOD,
            mask: PortConfig::all(),
        };
        for change in [
            Mod::Switch(SwitchConfig { fragments: FragmentHandling::Drop }),
            Mod::Port(port),
            Mod::Meter(MeterMod::Add(meter(3, 2))),
            Mod::Group(GroupMod::Add(group(2, &[OfAction::output(1)]))),
            Mod::Group(GroupMod::Add(Group {
                kind: GroupKind::Indirect,
                ..group(1, &[OfAction::Group(2)])
            })),
        ] {
            switch.send(change).unwrap();
        }
        let mut full = rule(7, ip(), &[OfAction::SetTpDst(8), OfAction::Group(1)]);
        full.instructions.meter = NonZeroU32::new(3);
        switch
            .flow(FlowMod { new_cookie: Some(9), flags: FlowFlags::CHECK_OVERLAP, ..full })
            .unwrap();
        // A snapshot has this one first, where the last could not be added for overlapping it.
        switch.flow(FlowMod { idle_timeout: 20, ..rule(7, host(1), &[]) }).unwrap();
        switch.flow(FlowMod { hard_timeout: 20, ..rule(8, host(2), &[]) }).unwrap();
        switch.flow(FlowMod { hard_timeout: 1, ..rule(9, host(3), &[]) }).unwrap();
        switch.flow(rule(10, ip(), &[OfAction::Group(77)])).unwrap_err();
        assert_eq!(switch.expire_at(1).len(), 1);
        self.save();
    }
}

#[test]
fn everything_comes_back_from_changes_and_from_a_snapshot() {
    let mut daemon = Daemon::new();
    daemon.program();
    let before = daemon.contents();
    daemon.switch.now = Time(0) + Duration::from_secs(15);
    for _ in 0..2 {
        daemon.restart();
        assert_eq!(daemon.contents(), before);
    }
    assert_eq!(daemon.switch.expire_at(34), [(8, RemovalReason::HardTimeout)]);
    assert_eq!(daemon.switch.expire_at(35), [(7, RemovalReason::IdleTimeout)]);
    daemon.switch.configure(FailMode::Secure, None);
    assert_eq!(daemon.switch.priorities(), [7]);
}

#[test]
fn a_file_of_version_1_is_read() {
    let mut daemon = Daemon::new();
    daemon.program();
    let expected = daemon.contents();
    fs::write(daemon.path(), include_bytes!("version-1.rules")).unwrap();
    daemon.restart();
    assert_eq!(daemon.contents(), expected);
}

#[test]
fn a_write_cut_short_costs_only_its_own_changes_and_damage_costs_all() {
    let mut daemon = Daemon::new();
    for priority in 1..=2 {
        daemon.switch.flow(rule(priority, ip(), &[])).unwrap();
        daemon.save();
    }
    let mut bytes = fs::read(daemon.path()).unwrap();
    fs::write(daemon.path(), &bytes[..bytes.len() - 1]).unwrap();
    daemon.restart();
    assert_eq!(daemon.switch.priorities(), [1]);
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(daemon.path(), bytes).unwrap();
    daemon.restart();
    assert_eq!(daemon.switch.priorities(), []);
}

#[test]
fn a_deleted_default_rule_stays_deleted() {
    let mut daemon = Daemon::new();
    daemon.switch.configure(FailMode::Standalone, None);
    daemon.switch.flow(delete(FlowFilter::default())).unwrap();
    daemon.switch.flow(rule(5, ip(), &[])).unwrap();
    daemon.save();
    for _ in 0..2 {
        daemon.restart();
        assert_eq!(daemon.switch.priorities(), [5]);
    }
}

#[test]
fn restored_rules_stay_in_force_for_a_while_without_their_controller() {
    let mut daemon = Daemon::new();
    daemon.program();
    daemon
        .switch
        .configure(FailMode::Standalone, Some(ControllerTarget::Unix("controller".into())));
    daemon.save();
    daemon.restart();
    assert!(!daemon.is_bypassed());
    daemon.switch.expire_at(1 + CONTROLLER_GRACE.as_secs());
    assert!(daemon.is_bypassed());
    daemon.restart();
    assert!(daemon.is_bypassed());
}

#[test]
fn churn_does_not_grow_the_file_and_it_goes_with_its_bridge() {
    let mut daemon = Daemon::new();
    for _ in 0..25 {
        let mods = vec![Mod::Switch(SwitchConfig::default()); 1000];
        daemon.switch.tables.apply(BRIDGE, batch(mods), Time(0)).unwrap();
        daemon.save();
    }
    assert!(fs::metadata(daemon.path()).unwrap().len() < 11_000 * 13);
    daemon.switch.tables.follow(&Topology::default(), Time(0));
    daemon.save();
    assert!(!daemon.path().exists());
}

#[test]
fn a_failed_write_is_made_good_later() {
    let mut daemon = Daemon::new();
    let obstacle = daemon.path().with_added_extension("new");
    fs::create_dir(&obstacle).unwrap();
    daemon.restart();
    daemon.switch.flow(rule(1, ip(), &[])).unwrap();
    daemon.save();
    fs::remove_dir(obstacle).unwrap();
    daemon.switch.now = daemon.files.next_deadline().unwrap();
    daemon.save();
    daemon.restart();
    assert_eq!((daemon.switch.priorities(), daemon.files.next_deadline()), (vec![1], None));
}

//! Bonds on a stepped clock.

mod balancing;
mod duplicates;
mod lacp;
mod members;

use std::sync::Arc;
use std::time::Duration;

use troupe_config::{BondMode, BondSettings, VlanConfig};
use troupe_mail::{BondCommand, BondError};
use troupe_views::{BondView, MacEntry, MacWriter, Station};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::time::Time;
use troupe_vocabulary::{MacAddr, MacKey};

use super::{Bond, Frame};
use crate::changes;
use crate::saved::SavedBond;
use crate::spec::{BondSpec, MemberSpec};

const BRIDGE: BridgeId = BridgeId(1);
const BOND: PortId = PortId(1);
const GUESTS: PortId = PortId(2);
const A: IfaceId = IfaceId(1);
const B: IfaceId = IfaceId(2);
const C: IfaceId = IfaceId(3);
const SECOND: Duration = Duration::from_secs(1);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn slb() -> BondSettings {
    BondSettings { mode: BondMode::BalanceSlb, ..BondSettings::default() }
}

fn member_spec(number: u32) -> MemberSpec {
    MemberSpec {
        iface: IfaceId(number),
        name: format!("eth{number}"),
        ofport: number,
        ifindex: 100 + number,
        mac: MacAddr::from_u64(0x0200_0000_0100 + u64::from(number)),
        carrier: true,
    }
}

/// Plays the actor's part.
struct Rig {
    bond: Bond,
    macs: MacWriter,
    now: Time,
    sent: Vec<Frame>,
    /// While set, follow-ups are not run.
    cache_is_stuck: bool,
}

impl Rig {
    fn new(settings: BondSettings, members: u32) -> Self {
        let spec = BondSpec {
            port: BOND,
            bridge: BRIDGE,
            bridge_mac: MacAddr::from_u64(0x0200_0000_aaaa),
            name: "bond0".to_owned(),
            vlan: VlanConfig::default(),
            settings: Arc::new(settings),
            members: (1..=members).map(member_spec).collect(),
        };
        let (macs, now) = (MacWriter::default(), Time::default() + 1000 * SECOND);
        let bond = Bond::new(spec, 7, macs.view().clone(), now);
        let mut rig = Self { bond, macs, now, sent: Vec::new(), cache_is_stuck: false };
        rig.conclude();
        rig
    }

    fn view(&self) -> &BondView {
        self.bond.view()
    }

    fn conclude(&mut self) {
        loop {
            self.sent.extend(self.bond.transmit(self.now));
            if self.cache_is_stuck || self.bond.follow_ups.is_empty() {
                return;
            }
            for step in self.bond.take_follow_ups() {
                self.bond.follow_up(step, self.now);
            }
        }
    }

    /// Wakes the bond only at the deadlines that it names.
    fn pass(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(due) = self.bond.deadline().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.bond.update(self.now);
            if self.bond.take_due_rebalance(self.now) {
                self.bond.rebalance(self.now);
            }
            self.conclude();
            assert!(self.bond.deadline().is_none_or(|next| next > self.now), "the alarm spins");
        }
        self.now = end;
    }

    /// Returns the dependencies that the installers are told of.
    fn change(&mut self, edit: impl FnOnce(&mut BondSpec)) -> Vec<Dependency> {
        let (before, mut spec) = (self.view().clone(), self.bond.spec.clone());
        edit(&mut spec);
        self.bond.configure(spec, self.now);
        self.conclude();
        let mut changes = changes::between(Some(&before), Some(self.view()));
        changes.sort_unstable();
        changes.dedup();
        changes
    }

    fn set(&mut self, edit: impl FnOnce(&mut BondSettings)) -> Vec<Dependency> {
        self.change(|spec| edit(Arc::make_mut(&mut spec.settings)))
    }

    fn carrier(&mut self, iface: IfaceId, up: bool) -> Vec<Dependency> {
        self.change(|spec| spec.members[iface.0 as usize - 1].carrier = up)
    }

    fn command(&mut self, iface: IfaceId, command: BondCommand) -> Result<(), BondError> {
        let outcome = self.bond.obey(&format!("eth{iface}"), command, self.now);
        self.conclude();
        outcome
    }

    fn respawn(&mut self) {
        let (spec, macs) = (self.bond.spec.clone(), self.macs.view().clone());
        self.bond = Bond::resume(self.view().clone(), spec, macs, self.now);
        self.conclude();
    }

    fn restart(&mut self) {
        let stored = serde_json::to_string(&SavedBond::of(self.view())).unwrap();
        let saved: SavedBond = serde_json::from_str(&stored).unwrap();
        let (spec, macs) = (self.bond.spec.clone(), self.macs.view().clone());
        self.bond = Bond::restore(&saved, spec, saved.key, macs, self.now);
    }

    fn learn(&self, number: u64, vlan: u16, port: PortId) -> Station {
        let mac = MacAddr::from_u64(0x0200_0001_0000 + number);
        let entry = MacEntry { port, is_static: false, announced: None, activity: Arc::default() };
        self.macs.insert(MacKey { bridge: BRIDGE, vlan, mac }, entry);
        Station { vlan, mac }
    }

    fn credit(&self, bucket: u8, bytes: u64) {
        self.view().bucket(bucket).sent.credit(Traffic { packets: 1, bytes }, self.now);
    }

    fn member_of(&self, bucket: u8) -> IfaceId {
        self.view().bucket(bucket).member.unwrap()
    }

    /// Takes the member and source address of each frame sent, sorted.
    fn taught(&mut self) -> Vec<(IfaceId, MacAddr)> {
        let source = |frame: &[u8]| MacAddr(frame[6..12].try_into().unwrap());
        let mut taught: Vec<_> = self.sent.drain(..).map(|(to, it)| (to, source(&it))).collect();
        taught.sort_unstable();
        taught
    }
}

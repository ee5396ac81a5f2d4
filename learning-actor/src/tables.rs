//! The rules of learning: what is learned, what moves, what is forgotten and when.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use troupe_views::{Bridge, LearnRequest, MacEntry, MacWriter, Port, Topology, Via};
use troupe_vocabulary::MacKey;
use troupe_vocabulary::counter::{Account, Counter, Traffic};
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::time::Time;

use crate::ages::Ages;

/// An address flaps if it moves this often, each move within `FLAP_GAP` of the last.
const FLAP_MOVES: u32 = 3;
const FLAP_GAP: Duration = Duration::from_secs(5);
/// A loop makes every address flap, so a bridge warns of only one in this time.
const FLAP_WARNING_INTERVAL: Duration = Duration::from_secs(10);
/// The most entries that one round of ageing looks at: about two milliseconds of work.
const AGEING_BUDGET: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Learned,
    Moved,
    Expired,
    Evicted,
    Flushed,
    /// A static entry was added or removed.
    Configured,
    /// An announcement through a bond met the lock. The table is as before.
    Locked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flap {
    pub key: MacKey,
    pub from: PortId,
    pub to: PortId,
}

/// What happened since it was last taken.
#[derive(Debug, Default)]
pub struct EventLog {
    pub events: Vec<(Event, MacKey)>,
    pub flaps: Vec<Flap>,
}

#[derive(Default)]
struct BridgeTable {
    learned: Ages,
    statics: Vec<MacKey>,
    /// For entries that have moved: when last, and how often in a row.
    moves: HashMap<MacKey, (Time, u32)>,
    flap_warned: Option<Time>,
}

pub struct Tables {
    entries: MacWriter,
    topology: Arc<Topology>,
    bridges: HashMap<BridgeId, BridgeTable>,
    pub event_log: EventLog,
}

fn fresh_entry(port: PortId, now: Time) -> MacEntry {
    let activity = Arc::new(Counter::default());
    activity.credit(Traffic::default(), now);
    MacEntry { port, is_static: false, announced: None, activity }
}

impl Tables {
    /// Takes over whatever `entries` holds.
    pub fn new(entries: MacWriter, topology: Arc<Topology>, now: Time) -> Self {
        let mut bridges = HashMap::<BridgeId, BridgeTable>::default();
        for (key, entry) in entries.view().entries(None) {
            let table = bridges.entry(key.bridge).or_default();
            if entry.is_static {
                table.statics.push(key);
            } else {
                table.learned.file(key, entry.port, entry.activity.last_used());
            }
        }
        let mut tables =
            Self { entries, topology: Arc::default(), bridges, event_log: EventLog::default() };
        tables.follow(topology, now);
        tables
    }

    pub fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    pub fn learn(&mut self, request: LearnRequest, now: Time) {
        let LearnRequest { key, port, is_announcement, via } = request;
        let topology = Arc::clone(&self.topology);
        // The request may be older than the topology.
        let Some(bridge) = topology.bridges.get(&key.bridge) else { return };
        if !topology.ports.get(&port).is_some_and(|port| may_learn(bridge, port, key.vlan)) {
            return;
        }
        let announced = is_announcement.then_some(now);
        let event = match (self.entries.view().get(&key), via) {
            (None, _) => {
                self.shrink(key.bridge, bridge.settings.mac_table_size.saturating_sub(1));
                Event::Learned
            }
            (Some(entry), _) if entry.is_static => return,
            (Some(entry), _) if entry.port == port => {
                entry.activity.credit(Traffic::default(), now);
                let announced = announced.or(entry.announced);
                return self.entries.insert(key, MacEntry { announced, ..entry });
            }
            (Some(_), Via::Bond { .. }) if !is_announcement => return,
            (Some(entry), Via::Bond { lock })
                if is_announcement && entry.announced.is_some_and(|at| now - at < lock) =>
            {
                return self.event_log.events.push((Event::Locked, key));
            }
            (Some(entry), _) => {
                self.watch_for_flapping(Flap { key, from: entry.port, to: port }, now);
                Event::Moved
            }
        };
        self.entries.insert(key, MacEntry { announced, ..fresh_entry(port, now) });
        self.bridges.entry(key.bridge).or_default().learned.file(key, port, now);
        self.event_log.events.push((event, key));
    }

    /// When the oldest entry expires, unless it has had traffic that `age` has not seen yet.
    pub fn deadline(&self) -> Option<Time> {
        let of = |(id, table): (_, &BridgeTable)| {
            Some(table.learned.oldest()?.0 + self.topology.bridges.get(id)?.settings.mac_aging)
        };
        self.bridges.iter().filter_map(of).min()
    }

    /// Expires the entries that were silent up to `counted_until`, the time up to which cached
    /// flows' traffic is known to be credited. True if an entry looks expired at `now`, and only
    /// a collection can tell.
    pub fn age(&mut self, now: Time, counted_until: Time) -> bool {
        let (topology, mut needs_collection) = (Arc::clone(&self.topology), false);
        for bridge in topology.bridges.values() {
            let aging = bridge.settings.mac_aging;
            for _ in 0..AGEING_BUDGET {
                let oldest = self.bridges.get(&bridge.id).and_then(|table| table.learned.oldest());
                let Some((seen, key)) = oldest.filter(|(seen, _)| *seen + aging <= now) else {
                    break;
                };
                if self.refile_if_younger(key, seen) {
                    continue;
                }
                if seen + aging > counted_until {
                    needs_collection = true;
                    break;
                }
                self.forget(key, Event::Expired);
            }
        }
        needs_collection
    }

    pub fn flush(&mut self, bridge: Option<BridgeId>) {
        let tables = self.bridges.iter().filter(|(id, _)| bridge.is_none_or(|only| only == **id));
        let keys: Vec<MacKey> = tables.flat_map(|(_, table)| table.learned.keys()).collect();
        keys.into_iter().for_each(|key| self.forget(key, Event::Flushed));
    }

    /// Forgets what the new topology contradicts, and applies its static entries and limits.
    pub fn follow(&mut self, topology: Arc<Topology>, now: Time) {
        let before = std::mem::replace(&mut self.topology, Arc::clone(&topology));
        let mut stale = Vec::new();
        for (id, table) in &self.bridges {
            let Some(bridge) = topology.bridges.get(id) else {
                stale.extend(table.learned.keys().chain(table.statics.iter().copied()));
                continue;
            };
            let same_settings =
                before.bridges.get(id).is_some_and(|b| b.settings == bridge.settings);
            for id in table.learned.ports() {
                let entries = table.learned.on_port(id);
                match topology.ports.get(&id).filter(|port| topology.is_port_up(port)) {
                    Some(port) if same_settings && before.ports.get(&id) == Some(port) => {}
                    Some(port) => {
                        stale.extend(entries.filter(|k| !may_learn(bridge, port, k.vlan)))
                    }
                    None => stale.extend(entries),
                }
            }
        }
        stale.into_iter().for_each(|key| self.forget(key, Event::Flushed));
        self.bridges.retain(|id, _| topology.bridges.contains_key(id));
        for bridge in topology.bridges.values() {
            if before.bridges.get(&bridge.id) != Some(bridge) {
                self.set_statics(&topology, bridge, now);
                self.shrink(bridge.id, bridge.settings.mac_table_size);
            }
        }
    }

    fn set_statics(&mut self, topology: &Topology, bridge: &Bridge, now: Time) {
        let configured = &bridge.settings.static_macs;
        let ports: HashMap<&str, PortId> = if configured.is_empty() {
            HashMap::default()
        } else {
            topology.ports_of(bridge).map(|port| (port.name.as_str(), port.id)).collect()
        };
        let wanted: HashMap<MacKey, PortId> = (configured.iter())
            .filter_map(|entry| {
                let key = MacKey { bridge: bridge.id, vlan: entry.vlan, mac: entry.mac };
                Some((key, *ports.get(entry.port.as_str())?))
            })
            .collect();
        let table = self.bridges.entry(bridge.id).or_default();
        let before = std::mem::replace(&mut table.statics, wanted.keys().copied().collect());
        for (&key, &port) in &wanted {
            if !self.entries.view().get(&key).is_some_and(|e| e.is_static && e.port == port) {
                table.learned.remove(&key);
                table.moves.remove(&key);
                self.entries.insert(key, MacEntry { is_static: true, ..fresh_entry(port, now) });
                self.event_log.events.push((Event::Configured, key));
            }
        }
        for key in before.into_iter().filter(|key| !wanted.contains_key(key)) {
            self.forget(key, Event::Configured);
        }
    }

    /// Evicts from the port that has the most, so that one port cannot push out the others' hosts.
    fn shrink(&mut self, bridge: BridgeId, size: usize) {
        let mut second_chances = AGEING_BUDGET;
        while let Some(table) = self.bridges.get(&bridge).filter(|table| table.learned.len() > size)
        {
            let Some((seen, key)) = table.learned.oldest_of_fullest_port() else { return };
            if second_chances > 0 && self.refile_if_younger(key, seen) {
                second_chances -= 1;
            } else {
                self.forget(key, Event::Evicted);
            }
        }
    }

    fn refile_if_younger(&mut self, key: MacKey, filed: Time) -> bool {
        let entry = self.entries.view().get(&key).filter(|e| e.activity.last_used() > filed);
        let (Some(entry), Some(table)) = (entry, self.bridges.get_mut(&key.bridge)) else {
            return false;
        };
        table.learned.file(key, entry.port, entry.activity.last_used());
        true
    }

    fn forget(&mut self, key: MacKey, event: Event) {
        self.entries.remove(&key);
        if let Some(table) = self.bridges.get_mut(&key.bridge) {
            table.learned.remove(&key);
            table.moves.remove(&key);
        }
        self.event_log.events.push((event, key));
    }

    fn watch_for_flapping(&mut self, flap: Flap, now: Time) {
        let table = self.bridges.entry(flap.key.bridge).or_default();
        let (last, count) = table.moves.entry(flap.key).or_insert((now, 0));
        *count = if now - *last <= FLAP_GAP { count.saturating_add(1) } else { 1 };
        *last = now;
        if *count >= FLAP_MOVES
            && table.flap_warned.is_none_or(|at| now - at >= FLAP_WARNING_INTERVAL)
        {
            table.flap_warned = Some(now);
            self.event_log.flaps.push(flap);
        }
    }
}

fn may_learn(bridge: &Bridge, port: &Port, vlan: u16) -> bool {
    port.bridge == bridge.id
        && port.vlan.carries(vlan)
        && !bridge.settings.flood_vlans.contains(vlan)
}

//! The MAC tables of all bridges. Only the learner writes them.

use std::sync::Arc;

use dashmap::DashMap;
use troupe_vocabulary::MacKey;
use troupe_vocabulary::counter::Counter;
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::time::Time;

#[derive(Clone, Debug)]
pub struct MacEntry {
    pub port: PortId,
    pub is_static: bool,
    /// When the host last announced itself. For a while after that, announcements through another
    /// port that is an SLB bond are reflections and cannot move the entry.
    pub announced: Option<Time>,
    /// Credited with the frames from this address; its time of last use is the entry's age.
    pub activity: Arc<Counter>,
}

/// Hosts choose the keys, so the hasher is seeded at random.
type Table = DashMap<MacKey, MacEntry, foldhash::fast::RandomState>;

/// Every method returns copies, so that no caller can hold one of the map's locks.
#[derive(Clone, Debug, Default)]
pub struct MacView(Arc<Table>);

impl MacView {
    pub fn get(&self, key: &MacKey) -> Option<MacEntry> {
        self.0.get(key).map(|entry| entry.clone())
    }

    pub fn port_of(&self, key: &MacKey) -> Option<PortId> {
        self.0.get(key).map(|entry| entry.port)
    }

    /// A scan of all bridges' entries, in no order; those of `bridge`, or all of them.
    pub fn entries(&self, bridge: Option<BridgeId>) -> Vec<(MacKey, MacEntry)> {
        let wanted = self.0.iter().filter(|entry| bridge.is_none_or(|id| entry.key().bridge == id));
        wanted.map(|entry| (*entry.key(), entry.value().clone())).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct MacWriter(MacView);

impl MacWriter {
    pub fn view(&self) -> &MacView {
        &self.0
    }

    pub fn insert(&self, key: MacKey, entry: MacEntry) {
        self.0.0.insert(key, entry);
    }

    pub fn remove(&self, key: &MacKey) -> Option<MacEntry> {
        self.0.0.remove(key).map(|(_, entry)| entry)
    }
}

//! One bridge's learned addresses, ordered by age both overall and within each port.
//!
//! Traffic does not pass through here: it only stamps an entry's counter. So the order is by the
//! last stamp that the learner has *seen*, and an entry that turns out to be younger is filed again.

use std::collections::BTreeSet;

use foldhash::HashMap;
use troupe_vocabulary::MacKey;
use troupe_vocabulary::ids::PortId;
use troupe_vocabulary::time::Time;

#[derive(Default)]
pub struct Ages {
    filed: HashMap<MacKey, (Time, PortId)>,
    by_age: BTreeSet<(Time, MacKey)>,
    by_port: HashMap<PortId, BTreeSet<(Time, MacKey)>>,
    port_sizes: BTreeSet<(usize, PortId)>,
}

impl Ages {
    pub fn len(&self) -> usize {
        self.filed.len()
    }

    pub fn file(&mut self, key: MacKey, port: PortId, seen: Time) {
        self.remove(&key);
        self.filed.insert(key, (seen, port));
        self.by_age.insert((seen, key));
        self.change_port(port, |entries| entries.insert((seen, key)));
    }

    pub fn remove(&mut self, key: &MacKey) {
        if let Some((seen, port)) = self.filed.remove(key) {
            self.by_age.remove(&(seen, *key));
            self.change_port(port, |entries| entries.remove(&(seen, *key)));
        }
    }

    pub fn oldest(&self) -> Option<(Time, MacKey)> {
        self.by_age.first().copied()
    }

    pub fn oldest_of_fullest_port(&self) -> Option<(Time, MacKey)> {
        self.by_port.get(&self.port_sizes.last()?.1)?.first().copied()
    }

    pub fn ports(&self) -> impl Iterator<Item = PortId> + '_ {
        self.by_port.keys().copied()
    }

    pub fn on_port(&self, port: PortId) -> impl Iterator<Item = MacKey> + '_ {
        self.by_port.get(&port).into_iter().flatten().map(|&(_, key)| key)
    }

    pub fn keys(&self) -> impl Iterator<Item = MacKey> + '_ {
        self.filed.keys().copied()
    }

    fn change_port(
        &mut self,
        port: PortId,
        change: impl FnOnce(&mut BTreeSet<(Time, MacKey)>) -> bool,
    ) {
        let entries = self.by_port.entry(port).or_default();
        self.port_sizes.remove(&(entries.len(), port));
        change(entries);
        if entries.is_empty() {
            self.by_port.remove(&port);
        } else {
            self.port_sizes.insert((entries.len(), port));
        }
    }
}

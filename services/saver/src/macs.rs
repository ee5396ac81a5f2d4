//! The file of learned addresses: for each port, one JSON record that names it and lists them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use troupe_store::StateFile;
use troupe_views::{MacEntry, MacView, MacWriter, Topology};
use troupe_vocabulary::counter::{Account, Counter, Traffic};
use troupe_vocabulary::time::Time;
use troupe_vocabulary::{MacAddr, MacKey};

#[derive(Serialize, Deserialize)]
struct SavedPort {
    bridge: String,
    port: String,
    /// VLAN, address, and the monotonic nanoseconds of its last frame.
    entries: Vec<(u16, u64, u64)>,
}

/// Returns the number of entries.
pub fn save(file: &StateFile, topology: &Topology, macs: &MacView) -> usize {
    let mut by_port = BTreeMap::<_, Vec<_>>::new();
    for (key, entry) in macs.entries(None).into_iter().filter(|(_, entry)| !entry.is_static) {
        let saved = (key.vlan, key.mac.to_u64(), entry.activity.last_used().0);
        by_port.entry(entry.port).or_default().push(saved);
    }
    let count = by_port.values().map(Vec::len).sum();
    let mut ports = by_port.into_iter().filter_map(|(port, entries)| {
        let port = topology.ports.get(&port)?;
        let bridge = topology.bridges.get(&port.bridge)?.name.clone();
        Some(SavedPort { bridge, port: port.name.clone(), entries })
    });
    _ = file.replace(|out| ports.try_for_each(|port| out.append(&serde_json::to_vec(&port)?)));
    count
}

/// Leaves out what has aged meanwhile. The learner checks the rest against the ports' VLANs.
pub fn restore(file: &StateFile, topology: &Topology, macs: &MacWriter, now: Time) {
    let mut saved: Vec<SavedPort> = Vec::new();
    let is_whole = file.read(|record| {
        let port = serde_json::from_slice(record.bytes).map_err(|error| error.to_string())?;
        saved.extend(record.is_from_this_boot.then_some(port));
        Ok(())
    });
    let ports: HashMap<&str, _> = topology.ports.values().map(|p| (p.name.as_str(), p)).collect();
    for saved in saved.iter().filter(|_| is_whole) {
        let Some(port) = ports.get(saved.port.as_str()) else { continue };
        let Some(bridge) = topology.bridges.get(&port.bridge).filter(|b| b.name == saved.bridge)
        else {
            continue;
        };
        for &(vlan, mac, seen) in &saved.entries {
            if now - Time(seen) < bridge.settings.mac_aging {
                let activity = Arc::new(Counter::default());
                activity.credit(Traffic::default(), Time(seen).min(now));
                let key = MacKey { bridge: bridge.id, vlan, mac: MacAddr::from_u64(mac) };
                macs.insert(
                    key,
                    MacEntry { port: port.id, is_static: false, announced: None, activity },
                );
            }
        }
    }
}

//! Which cached flows a new topology puts in doubt.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use troupe_views::{Topology, differences};
use troupe_vocabulary::flow::{Change, Dependency};

/// Both versions of what was replaced, and the one version of what came or went.
fn differing<'a, K: Ord, V>(
    old: &'a OrdMap<K, Arc<V>>,
    new: &'a OrdMap<K, Arc<V>>,
) -> impl Iterator<Item = &'a V> {
    differences(old, new).flat_map(|(old, new)| old.into_iter().chain(new)).map(Arc::as_ref)
}

pub fn between(old: &Topology, new: &Topology) -> Vec<Change> {
    let mut changed = BTreeSet::new();
    for bridge in old.bridges.values() {
        let same = new.bridges.get(&bridge.id).is_some_and(|now| {
            Arc::ptr_eq(&now.settings, &bridge.settings)
                && (now.mac, &now.bonds, now.has_patch_ports)
                    == (bridge.mac, &bridge.bonds, bridge.has_patch_ports)
        });
        if !same {
            changed.insert(Dependency::Bridge(bridge.id));
        }
    }
    for port in differing(&old.ports, &new.ports) {
        changed.extend([Dependency::Port(port.id), Dependency::PortSet(port.bridge)]);
    }
    for iface in differing(&old.ifaces, &new.ifaces) {
        let id = iface.id;
        changed.extend([
            Dependency::Iface(id),
            Dependency::Link(id),
            Dependency::PortSet(iface.bridge),
        ]);
    }
    for item in old.tunnels.diff(&new.tunnels) {
        let (DiffItem::Add(received, _)
        | DiffItem::Remove(received, _)
        | DiffItem::Update { new: (received, _), .. }) = item;
        changed.insert(Dependency::Iface(received.endpoint));
    }
    changed.into_iter().map(Change::Of).collect()
}

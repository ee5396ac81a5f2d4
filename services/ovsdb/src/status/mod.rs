//! What is written back to the database: only the rows that may have changed are looked at, and
//! only the columns that have are sent.

mod bridge;
mod interface;
mod port;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::RandomState;
use serde_json::{Map, Value, json};
use troupe_config::DatapathKind;
use troupe_views::{ControllerStatus, Iface, Snapshot, differences};
use troupe_vocabulary::time::Time;

use crate::client::{Replica, RowId, Table};
use crate::map::{INTERFACE_TYPES, MappingReport};

type Columns = Vec<(&'static str, Value)>;

/// The database, and the switch once it obeys that database.
pub struct StatusSources<'a> {
    pub replica: &'a Replica,
    pub findings: &'a MappingReport,
    pub views: &'a Snapshot,
    pub controllers: &'a [ControllerStatus],
    pub datapath: DatapathKind,
}

impl StatusSources<'_> {
    fn error_of(&self, row: RowId) -> Option<String> {
        let texts = Vec::from_iter(self.findings.problems_of(row).map(|it| it.text.as_str()));
        (!texts.is_empty()).then(|| texts.join("; "))
    }

    fn is_left_out(&self, row: RowId) -> bool {
        self.findings.problems_of(row).any(|problem| problem.is_left_out)
    }
}

struct Tracked {
    iface: Arc<Iface>,
    link_resets: u64,
}

#[derive(Default)]
pub struct Reporter {
    seen: Snapshot,
    ifaces: HashMap<String, Tracked>,
    doubted: BTreeSet<RowId>,
    /// A hash of each value, which takes a tenth of the room.
    written: HashMap<RowId, Vec<(&'static str, u64)>>,
    hasher: RandomState,
    /// Ages are as of this time, so that they change only with the statistics.
    sampled: Time,
}

impl Reporter {
    /// Must be told of rows that have come, changed or gone, and of those whose problems have.
    pub fn doubt(&mut self, rows: impl IntoIterator<Item = RowId>) {
        self.doubted.extend(rows);
    }

    /// The next report has fresh statistics for every row.
    pub fn sample(&mut self, replica: &Replica, now: Time) {
        self.sampled = now;
        self.doubt(replica.ids());
    }

    /// Call this when it is not known what the database holds.
    pub fn forget_written(&mut self) {
        self.written.clear();
    }

    /// The operations of one transaction.
    pub fn report(&mut self, facts: &StatusSources<'_>) -> Vec<Value> {
        self.follow_views(facts);
        let replica = facts.replica;
        let mut doubted = std::mem::take(&mut self.doubted);
        let ports = doubted.iter().flat_map(|&(_, uuid)| replica.ports_with(uuid));
        doubted.extend(Vec::from_iter(ports.map(|uuid| (Table::Port, uuid))));

        let are_mirrors_due = doubted.iter().any(|(table, _)| *table == Table::Mirror);
        let mut rows = Vec::new();
        for id in doubted {
            match (id.0, replica.get(id)) {
                (_, None) => _ = self.written.remove(&id),
                (Table::Port, Some(row)) => {
                    let mut members = replica.referred(row, "interfaces", Table::Interface);
                    let member = members.find_map(|(id, _)| self.in_use(facts, id));
                    rows.push((id, port::columns(facts, id, member.map(|it| it.iface.port))));
                }
                (Table::Interface, Some(_)) => {
                    rows.push((id, interface::columns(facts, id, self.in_use(facts, id))));
                }
                _ => {}
            }
        }
        bridge::all(facts, self.sampled, are_mirrors_due, &mut rows);
        rows.extend(replica.rows(Table::Root).map(|(id, _)| (id, root_columns(facts))));
        rows.into_iter().filter_map(|(id, columns)| self.update(replica, id, columns)).collect()
    }

    fn in_use(&self, facts: &StatusSources<'_>, interface: RowId) -> Option<&Tracked> {
        self.ifaces
            .get(facts.replica.get(interface)?.name())
            .filter(|_| !facts.is_left_out(interface))
    }

    /// Doubts the interfaces, and so the ports, that the switch has changed.
    fn follow_views(&mut self, facts: &StatusSources<'_>) {
        let (old, new) = (std::mem::replace(&mut self.seen, facts.views.clone()), facts.views);
        let mut names = Vec::new();
        for (before, after) in differences(&old.topology.ifaces, &new.topology.ifaces) {
            let is_current = |tracked: &Tracked, it: &Arc<Iface>| Arc::ptr_eq(&tracked.iface, it);
            let tracked = before
                .filter(|it| self.ifaces.get(&it.name).is_some_and(|known| is_current(known, it)))
                .and_then(|it| self.ifaces.remove(&it.name));
            if let Some(iface) = after {
                let same =
                    tracked.filter(|it| it.iface.name == iface.name && it.iface.is_attached());
                let flaps =
                    |it: Tracked| it.link_resets + u64::from(it.iface.is_up() != iface.is_up());
                let tracked =
                    Tracked { iface: Arc::clone(iface), link_resets: same.map_or(0, flaps) };
                self.ifaces.insert(iface.name.clone(), tracked);
            }
            names.extend(before.into_iter().chain(after).map(|iface| &iface.name));
        }
        for (before, after) in differences(&old.bonds, &new.bonds) {
            let members = before.into_iter().chain(after).flat_map(|bond| &bond.members);
            names.extend(members.map(|member| &member.name));
        }
        for (before, after) in differences(&old.spanning_trees.bridges, &new.spanning_trees.bridges)
        {
            let ports = before.into_iter().chain(after).flat_map(|tree| tree.ports.keys());
            let members =
                ports.filter_map(|id| new.topology.ports.get(id)).flat_map(|it| &it.members);
            names.extend(members.filter_map(|id| new.topology.ifaces.get(id)).map(|it| &it.name));
        }
        let rows = names.into_iter().filter_map(|name| facts.replica.interface_named(name));
        self.doubt(rows.map(|uuid| (Table::Interface, uuid)));
    }

    fn update(&mut self, replica: &Replica, id: RowId, columns: Columns) -> Option<Value> {
        let ((table, uuid), written) = (id, self.written.entry(id).or_default());
        let mut row = Map::new();
        for (column, value) in columns {
            let entry = (column, self.hasher.hash_one(&value));
            if !written.contains(&entry) && replica.schema.shape(table, column).is_some() {
                written.retain(|(other, _)| *other != column);
                written.push(entry);
                row.insert(column.to_owned(), value);
            }
        }
        (!row.is_empty()).then(|| {
            let only = json!([["_uuid", "==", ["uuid", uuid.to_string()]]]);
            json!({"op": "update", "table": table.name(), "where": only, "row": row})
        })
    }
}

fn root_columns(facts: &StatusSources<'_>) -> Columns {
    vec![
        ("cur_cfg", facts.findings.next_cfg.into()),
        ("datapath_types", set(crate::datapath::TYPES)),
        ("iface_types", set(INTERFACE_TYPES)),
    ]
}

/// An optional value is written as a set too.
fn set<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
    json!(["set", Value::from_iter(items)])
}

fn map<T: Into<Value>>(pairs: impl IntoIterator<Item = (&'static str, T)>) -> Value {
    json!([
        "map",
        Value::from_iter(pairs.into_iter().map(|(key, value)| json!([key, value.into()])))
    ])
}

/// The database's integers are signed.
fn counters(pairs: impl IntoIterator<Item = (&'static str, u64)>) -> Value {
    map(pairs.into_iter().map(|(key, count)| (key, i64::try_from(count).unwrap_or(i64::MAX))))
}

//! A copy of the settings in the database.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use foldhash::HashMap;
use serde_json::Value;

use super::schema::Shape;
use super::{Atom, Datum, Schema, Table, Uuid};

pub type RowId = (Table, Uuid);

/// troupe writes these, and reads them only to start where the last daemon left off.
const REMINDERS: [&str; 2] = ["ofport", "datapath_version"];

/// A row keeps only the columns that differ from their defaults.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row(BTreeMap<String, Datum>);

impl Row {
    pub fn settings(&self) -> impl Iterator<Item = (&str, &Datum)> {
        let columns = self.0.iter().map(|(name, datum)| (name.as_str(), datum));
        columns.filter(|(name, _)| !REMINDERS.contains(name))
    }

    pub fn get(&self, column: &str) -> Option<&Datum> {
        self.0.get(column)
    }

    pub fn atoms(&self, column: &str) -> impl Iterator<Item = &Atom> + use<'_> {
        self.get(column).into_iter().flat_map(Datum::atoms)
    }

    pub fn text(&self, column: &str) -> &str {
        self.atoms(column).find_map(Atom::text).unwrap_or_default()
    }

    pub fn integer(&self, column: &str) -> Option<i64> {
        self.atoms(column).find_map(Atom::integer)
    }

    pub fn uuids(&self, column: &str) -> impl Iterator<Item = Uuid> + use<'_> {
        self.atoms(column).filter_map(Atom::uuid)
    }

    pub fn name(&self) -> &str {
        self.text("name")
    }

    fn update(&mut self, column: &str, shape: Shape, change: Datum) {
        let datum = match self.0.remove(column).filter(|_| shape == Shape::Many) {
            Some(mut datum) => {
                datum.toggle(change);
                datum
            }
            None => change,
        };
        if !(datum.is_empty() || shape == Shape::One && datum.atoms().all(Atom::is_default)) {
            self.0.insert(column.to_owned(), datum);
        }
    }
}

#[derive(Debug, Default)]
pub struct Replica {
    pub schema: Schema,
    tables: [HashMap<Uuid, Row>; Table::ALL.len()],
    interfaces_by_name: HashMap<String, Uuid>,
    /// Each interface with a port that has it.
    owners: BTreeSet<(Uuid, Uuid)>,
}

impl Replica {
    pub fn new(schema: Schema, rows: &Value) -> Result<Self> {
        let mut replica = Self { schema, ..Self::default() };
        replica.apply(rows)?;
        Ok(replica)
    }

    /// Takes a `<table-updates2>`, and returns the rows whose settings it changed.
    pub fn apply(&mut self, updates: &Value) -> Result<Vec<RowId>> {
        let mut changed = Vec::new();
        for table in Table::ALL {
            for (uuid, update) in updates[table.name()].as_object().into_iter().flatten() {
                let id = (table, Uuid::parse(uuid)?);
                changed.extend(self.apply_to_row(id, update)?.then_some(id));
            }
        }
        Ok(changed)
    }

    fn apply_to_row(&mut self, id @ (table, uuid): RowId, update: &Value) -> Result<bool> {
        let old = self.take(id);
        if update.get("delete").is_some() {
            return Ok(true);
        }
        let (mut row, columns) = match update.get("modify") {
            Some(columns) => (old.context("it modified a row that it never sent")?, columns),
            None => (Row::default(), update.get("initial").unwrap_or(&update["insert"])),
        };
        let mut is_changed = update.get("modify").is_none();
        for (column, value) in columns.as_object().context("an update has no row")? {
            let shape = self.schema.shape(table, column).context("a row has an unknown column")?;
            row.update(column, shape, Datum::parse(value)?);
            is_changed |= !REMINDERS.contains(&column.as_str());
        }
        self.owners.extend(row.uuids("interfaces").map(|interface| (interface, uuid)));
        if table == Table::Interface {
            self.interfaces_by_name.insert(row.name().to_owned(), uuid);
        }
        self.tables[table as usize].insert(uuid, row);
        Ok(is_changed)
    }

    fn take(&mut self, (table, uuid): RowId) -> Option<Row> {
        let row = self.tables[table as usize].remove(&uuid)?;
        row.uuids("interfaces").for_each(|interface| _ = self.owners.remove(&(interface, uuid)));
        // The row that replaces this one may have come first.
        if self.interface_named(row.name()) == Some(uuid) {
            self.interfaces_by_name.remove(row.name());
        }
        Some(row)
    }

    pub fn get(&self, (table, uuid): RowId) -> Option<&Row> {
        self.tables[table as usize].get(&uuid)
    }

    pub fn rows(&self, table: Table) -> impl Iterator<Item = (RowId, &Row)> {
        self.tables[table as usize].iter().map(move |(uuid, row)| ((table, *uuid), row))
    }

    pub fn ids(&self) -> impl Iterator<Item = RowId> {
        Table::ALL.into_iter().flat_map(|table| self.rows(table)).map(|(id, _)| id)
    }

    /// The rows of `table` that a column refers to.
    pub fn referred<'a>(
        &'a self,
        row: &'a Row,
        column: &str,
        table: Table,
    ) -> impl Iterator<Item = (RowId, &'a Row)> + use<'a> {
        row.uuids(column).filter_map(move |uuid| Some(((table, uuid), self.get((table, uuid))?)))
    }

    pub fn interface_named(&self, name: &str) -> Option<Uuid> {
        self.interfaces_by_name.get(name).copied()
    }

    pub fn ports_with(&self, interface: Uuid) -> impl Iterator<Item = Uuid> {
        let range = (interface, Uuid(0))..=(interface, Uuid(u128::MAX));
        self.owners.range(range).map(|&(_, port)| port)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const UUID: &str = "00000001-0002-0003-0004-000000000005";

    #[test]
    fn differences_change_sets_and_maps_and_replace_the_rest() {
        let many = json!({"type": {"min": 0, "max": "unlimited"}});
        let columns = json!({"tag": {"type": {"min": 0}}, "protected": {"type": "boolean"},
            "trunks": many, "other_config": many, "ofport": {"type": "integer"}});
        let schema = Schema::parse(&json!({"tables": {"Port": {"columns": columns}}}));
        let update = |kind: &str, row| json!({"Port": {UUID: {kind: row}}});
        let first = json!({"tag": 1, "protected": true, "trunks": ["set", [1, 2]],
            "other_config": ["map", [["a", "1"], ["b", "2"]]]});
        let change = json!({"tag": 0, "protected": false, "trunks": ["set", [2, 3]],
            "other_config": ["map", [["a", "1"], ["b", "3"], ["c", "4"]]]});
        let result = json!({"tag": 0, "trunks": ["set", [1, 3]], "other_config": ["map", [["b", "3"], ["c", "4"]]]});

        let id = (Table::Port, Uuid::parse(UUID).unwrap());
        assert_eq!(id.1.to_string(), UUID);
        let mut replica = Replica::new(schema.clone(), &update("initial", first)).unwrap();
        assert_eq!(replica.apply(&update("modify", change)).unwrap(), [id]);
        assert_eq!(
            replica.get(id),
            Replica::new(schema, &update("insert", result)).unwrap().get(id)
        );
        assert_eq!(replica.apply(&update("modify", json!({"ofport": 3}))).unwrap(), []);
        assert!(replica.apply(&update("modify", json!({"tag": [[]]}))).is_err());
        assert_eq!(replica.apply(&update("delete", Value::Null)).unwrap(), [id]);
        assert!(replica.apply(&update("modify", json!({}))).is_err());
    }
}

//! Databases for tests, written as nested JSON.

use serde_json::{Map, Value, json};

use crate::client::{Replica, Schema, Table, Uuid};

/// The columns whose objects are rows of these tables. Any other object is a map.
const REFERENCES: [(&str, Table); 9] = [
    ("bridges", Table::Bridge),
    ("ports", Table::Port),
    ("interfaces", Table::Interface),
    ("controller", Table::Controller),
    ("mirrors", Table::Mirror),
    ("ssl", Table::Ssl),
    ("sflow", Table::SFlow),
    ("netflow", Table::NetFlow),
    ("ipfix", Table::Ipfix),
];
const STATUS: [&str; 6] = ["cur_cfg", "ofport", "error", "link_state", "link_resets", "statistics"];

/// A row has the same UUID in every database.
pub fn uuid_of(table: Table, name: &str) -> Uuid {
    Uuid(
        name.bytes()
            .fold(table as u128 + 1, |hash, byte| hash.wrapping_mul(257) ^ u128::from(byte)),
    )
}

pub fn port_reference(name: &str) -> Value {
    json!([["uuid", uuid_of(Table::Port, name).to_string()]])
}

/// A port of one interface, with the columns of each.
pub fn port(name: &str, mut port: Value, mut interface: Value) -> Value {
    (port["name"], interface["name"]) = (name.into(), name.into());
    port["interfaces"] = json!([interface]);
    port
}

pub fn replica(root: Value) -> Replica {
    let (mut schema, mut rows) = (json!({}), json!({}));
    add_row(Table::Root, &root, &mut schema, &mut rows);
    Replica::new(Schema::parse(&schema), &rows).unwrap()
}

fn add_row(table: Table, row: &Value, schema: &mut Value, rows: &mut Value) -> Value {
    let mut columns = Map::new();
    for (column, value) in row.as_object().unwrap() {
        let referred = REFERENCES.iter().find(|(name, _)| name == column);
        let datum = match (value, referred) {
            (Value::Array(items), Some(&(_, table))) => {
                json!([
                    "set",
                    Value::from_iter(items.iter().map(|it| add_row(table, it, schema, rows)))
                ])
            }
            (Value::Array(items), None) => json!(["set", items]),
            (Value::Object(pairs), _) => json!(["map", Vec::from_iter(pairs)]),
            _ => value.clone(),
        };
        columns.insert(column.clone(), datum);
    }
    for column in columns.keys().map(String::as_str).chain(STATUS) {
        schema["tables"][table.name()]["columns"][column] = json!({"type": {"min": 0}});
    }
    let name = row["name"].as_str().or(row["target"].as_str()).unwrap_or_default();
    let uuid = uuid_of(table, name).to_string();
    rows[table.name()][&uuid] = json!({"initial": columns});
    json!(["uuid", uuid])
}

//! From `KEY=VALUE` words to the TOML that they stand for. The configuration's reader judges it.

use anyhow::{Context, Result, ensure};
use toml_edit::{Table, Value, value};

const LISTS: [&str; 4] = ["controllers", "flood_vlans", "protocols", "trunks"];
/// Text that can look like a number.
const TEXTS: [&str; 3] = ["datapath_id", "peer", "primary"];

pub fn table(name: &str, members: &[String], settings: &[String]) -> Result<Table> {
    let mut table = Table::new();
    table.insert("name", value(name));
    if !members.is_empty() {
        table.insert("members", value(Value::from_iter(members)));
    }
    for setting in settings {
        let (key, text) = setting
            .split_once('=')
            .with_context(|| format!("{setting:?} is not KEY=VALUE, such as tag=10"))?;
        let earlier = table.insert(key, value(typed(key, text)));
        ensure!(earlier.is_none(), "{key:?} is given twice");
    }
    Ok(table)
}

fn typed(key: &str, text: &str) -> Value {
    if TEXTS.contains(&key) {
        return text.into();
    }
    if !LISTS.contains(&key) {
        return scalar(text);
    }
    let items = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    items.split(',').map(str::trim).filter(|item| !item.is_empty()).map(scalar).collect()
}

fn scalar(text: &str) -> Value {
    match text.parse() {
        Ok(Value::Integer(number)) => number.into_value().into(),
        Ok(Value::Float(number)) => number.into_value().into(),
        Ok(Value::Boolean(truth)) => truth.into_value().into(),
        Ok(Value::String(text)) => text.into_value().into(),
        _ => text.into(),
    }
}

//! Makes a change in the text of a configuration file, and leaves the rest as its author wrote it.

use anyhow::{Context, Result, ensure};
use toml_edit::visit_mut::{VisitMut, visit_table_mut};
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, TableLike, Value};
use troupe_config::{Config, MirrorConfig};

use super::change::{self, Change, Kind, Step};

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The file may differ from the daemon's state: an addition replaces an entry of the same name,
/// and what is not there needs no removal.
pub fn edited(original: &str, change: &Change) -> Result<String> {
    let text = original.trim_start_matches(BYTE_ORDER_MARK).replace("\r\n", "\n");
    let mut expected = Config::from_toml(&text)?;
    let mut document: DocumentMut = text.parse()?;

    let step = change.step()?;
    let (Step::Add { kind, name, .. } | Step::Remove { kind, name }) = step;
    if change::remove(&mut expected, kind, name).is_ok() {
        remove(&mut document, kind, name, &expected);
    }
    if let Step::Add { bridge, table, .. } = step {
        add(&mut document, kind, bridge, table)?;
        change.apply(&mut expected)?;
        expected.validate()?;
    }

    let mut text = document.to_string();
    ensure!(
        Config::from_toml(&text).is_ok_and(|config| config == expected),
        "the file's layout defeats an automatic edit; edit it yourself and run `troupe reload`"
    );
    if original.contains("\r\n") {
        text = text.replace('\n', "\r\n");
    }
    if original.starts_with(BYTE_ORDER_MARK) {
        text.insert(0, BYTE_ORDER_MARK);
    }
    Ok(text)
}

fn has(table: &dyn TableLike, key: &str, text: &str) -> bool {
    table.get(key).and_then(Item::as_str) == Some(text)
}

/// Each table of a list, and whether it is written inline.
fn tables(list: Option<&mut Item>) -> Vec<(&mut dyn TableLike, bool)> {
    match list {
        Some(Item::ArrayOfTables(tables)) => tables.iter_mut().map(|it| (it as _, false)).collect(),
        Some(Item::Value(Value::Array(values))) => {
            let tables = values.iter_mut().filter_map(Value::as_inline_table_mut);
            tables.map(|table| (table as _, true)).collect()
        }
        _ => Vec::new(),
    }
}

fn bridges(document: &mut DocumentMut) -> Vec<(&mut dyn TableLike, bool)> {
    tables(document.get_mut(Kind::Bridge.key()))
}

fn add(document: &mut DocumentMut, kind: Kind, bridge: &str, mut table: Table) -> Result<()> {
    let (parent, is_inline): (&mut dyn TableLike, _) = if kind == Kind::Bridge {
        // Anywhere but last, it could come between another bridge and its ports.
        table.set_position(Some(isize::MAX));
        let closing_comments = document.trailing().as_str().unwrap_or_default();
        if !closing_comments.trim().is_empty() {
            table.decor_mut().set_prefix(format!("{}\n\n", closing_comments.trim_end()));
            document.set_trailing("");
        }
        (document.as_table_mut(), false)
    } else {
        let found = bridges(document).into_iter().find(|(it, _)| has(*it, "name", bridge));
        found.with_context(|| format!("it has no bridge {bridge:?}; add that with --save first"))?
    };
    let empty = match is_inline {
        true => Item::Value(Value::Array(Default::default())),
        false => Item::ArrayOfTables(ArrayOfTables::new()),
    };
    match parent.entry(kind.key()).or_insert(empty) {
        Item::ArrayOfTables(tables) => tables.push(table),
        Item::Value(Value::Array(values)) => values.push(table.into_inline_table()),
        _ => {}
    }
    Ok(())
}

/// `after` is the configuration without it.
fn remove(document: &mut DocumentMut, kind: Kind, name: &str, after: &Config) {
    let mut removed = Vec::new();
    if kind == Kind::Bridge {
        take(document.get_mut(kind.key()), "name", name, &mut removed);
    } else {
        for ((bridge, _), after) in bridges(document).into_iter().zip(&after.bridges) {
            mend_mirrors(bridge, name, &after.settings.features.mirrors, &mut removed);
            for (list, key) in [("port", "name"), ("bond", "name"), ("static_mac", "port")] {
                take(bridge.get_mut(list), key, name, &mut removed);
            }
        }
    }
    removed.sort_by_key(|table| std::cmp::Reverse(table.position()));
    removed.iter().for_each(|table| keep_loose_comments(document, table));
}

/// Takes a port out of the mirrors' selections, and takes out the mirrors that are not `kept`.
fn mend_mirrors(
    bridge: &mut dyn TableLike,
    port: &str,
    kept: &[MirrorConfig],
    removed: &mut Vec<Table>,
) {
    let mut ended = Vec::new();
    for (mirror, _) in tables(bridge.get_mut("mirror")) {
        for key in ["select_src_port", "select_dst_port"] {
            let Some(ports) = mirror.get_mut(key).and_then(Item::as_array_mut) else { continue };
            let first = ports.get(0).map(|first| first.decor().clone());
            ports.retain(|name| name.as_str() != Some(port));
            if let Some((now_first, decor)) = ports.get_mut(0).zip(first) {
                *now_first.decor_mut() = decor;
            }
        }
        let name = mirror.get("name").and_then(Item::as_str).unwrap_or_default();
        if !kept.iter().any(|mirror| mirror.name == name) {
            ended.push(name.to_owned());
        }
    }
    ended.iter().for_each(|name| take(bridge.get_mut("mirror"), "name", name, removed));
}

/// Takes out of a list the tables whose `key` is `text`.
fn take(list: Option<&mut Item>, key: &str, text: &str, removed: &mut Vec<Table>) {
    match list {
        Some(Item::ArrayOfTables(tables)) => {
            removed.extend(tables.iter().filter(|table| has(*table, key, text)).cloned());
            tables.retain(|table| !has(table, key, text));
        }
        Some(Item::Value(Value::Array(values))) => {
            values.retain(|it| !it.as_inline_table().is_some_and(|table| has(table, key, text)));
        }
        _ => {}
    }
}

/// The comment right above a heading goes with its table. Those before it are about something
/// else, so they pass to whatever comes next in the file.
fn keep_loose_comments(document: &mut DocumentMut, removed: &Table) {
    let prefix = |table: &Table| {
        table.decor().prefix().and_then(|raw| raw.as_str()).unwrap_or_default().to_owned()
    };
    let above = prefix(removed);
    let Some((loose, _)) = above.rsplit_once("\n\n").filter(|(loose, _)| loose.contains('#'))
    else {
        return;
    };
    let mut positions = Vec::new();
    EachTable(|table: &mut Table| positions.extend(table.position())).visit_document_mut(document);
    let followed_by = |rest: &str| match rest.trim_start_matches('\n') {
        "" => format!("{loose}\n\n"),
        rest => format!("{loose}\n\n{rest}"),
    };
    let Some(next) = positions.into_iter().filter(|&it| Some(it) > removed.position()).min() else {
        let trailing = followed_by(document.trailing().as_str().unwrap_or_default());
        return document.set_trailing(format!("{}\n", trailing.trim_end()));
    };
    let inherit = |table: &mut Table| {
        if table.position() == Some(next) {
            let comments = followed_by(&prefix(table));
            table.decor_mut().set_prefix(comments);
        }
    };
    EachTable(inherit).visit_document_mut(document);
}

struct EachTable<F>(F);

impl<F: FnMut(&mut Table)> VisitMut for EachTable<F> {
    fn visit_table_mut(&mut self, table: &mut Table) {
        self.0(table);
        visit_table_mut(self, table);
    }
}

#[cfg(test)]
mod tests;

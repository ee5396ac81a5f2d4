//! One TOML table, of which every key must be read.

use toml::Value;

use crate::error::{Error, Result};
use crate::keyword::nearest;
use crate::value::{FromValue, expected};

pub(crate) const MISSING: &str = "this key is required";

pub(crate) type Reader<T> = fn(&mut Table<'_>) -> Result<T>;

/// Names the heading under which a stray key would be valid.
pub(crate) type HomeOf = fn(&str) -> Option<&'static str>;

pub(crate) struct Table<'a> {
    entries: &'a toml::Table,
    known: Vec<&'static str>,
    missing: Option<&'static str>,
    home_of: HomeOf,
}

impl<'a> Table<'a> {
    fn new(entries: &'a toml::Table, home_of: HomeOf) -> Self {
        Self { entries, known: Vec::new(), missing: None, home_of }
    }

    /// Runs `reader`, and refuses any key that it did not ask for.
    pub(crate) fn read<T>(
        entries: &'a toml::Table,
        reader: Reader<T>,
        home_of: HomeOf,
    ) -> Result<T> {
        let mut table = Self::new(entries, home_of);
        let result = reader(&mut table)?;
        // An unknown key comes first: it is often the missing one, misspelt.
        if let Some(key) = entries.keys().find(|key| !table.known.contains(&key.as_str())) {
            return Err(Error::new(table.explain_unknown(key)).under(key));
        }
        match table.missing {
            Some(key) => Err(Error::new(MISSING).under(key)),
            None => Ok(result),
        }
    }

    /// The keys that `reader` asks for.
    pub(crate) fn keys<T>(reader: Reader<T>) -> Vec<&'static str> {
        let empty = toml::Table::new();
        let mut table = Table::new(&empty, |_| None);
        reader(&mut table).map(|_| table.known).unwrap_or_default()
    }

    fn explain_unknown(&self, key: &str) -> String {
        match ((self.home_of)(key), nearest(key, &self.known)) {
            (Some(home), _) => format!("unknown key here; it belongs directly under {home}"),
            (None, Some(known)) => format!("unknown key; did you mean {known:?}?"),
            (None, None) => format!("unknown key; the keys here are {}", self.known.join(", ")),
        }
    }

    fn with<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&Value) -> Result<T>,
    ) -> Result<Option<T>> {
        self.known.push(key);
        self.entries.get(key).map(read).transpose().map_err(|error| error.under(key))
    }

    pub(crate) fn get<T: FromValue>(&mut self, key: &'static str) -> Result<Option<T>> {
        self.with(key, T::from_value)
    }

    /// Leaves `setting` as it is if the key is absent.
    pub(crate) fn set<T: FromValue>(&mut self, key: &'static str, setting: &mut T) -> Result {
        if let Some(value) = self.get(key)? {
            *setting = value;
        }
        Ok(())
    }

    /// An absent key yields a placeholder, and an error once the table has been read.
    pub(crate) fn require<T: FromValue + Default>(&mut self, key: &'static str) -> Result<T> {
        self.get_required(key).map(Option::unwrap_or_default)
    }

    /// Like `require`, for a type that has no placeholder.
    pub(crate) fn get_required<T: FromValue>(&mut self, key: &'static str) -> Result<Option<T>> {
        let value = self.get(key)?;
        if value.is_none() {
            self.missing.get_or_insert(key);
        }
        Ok(value)
    }

    /// For keys that belong in this table, but not beside its other settings.
    pub(crate) fn refuse(&mut self, keys: &[&'static str], why: &str) -> Result {
        keys.iter().try_for_each(|key| {
            self.with(key, |_| Err::<(), _>(Error::new(why.to_owned()))).map(drop)
        })
    }

    pub(crate) fn table<T>(&mut self, key: &'static str, reader: Reader<T>) -> Result<Option<T>> {
        let home_of = self.home_of;
        self.with(key, |value| {
            let entries = value.as_table().ok_or_else(|| expected(&format!("[{key}]"), value))?;
            Table::read(entries, reader, home_of)
        })
    }

    pub(crate) fn tables<T>(&mut self, key: &'static str, reader: Reader<T>) -> Result<Vec<T>> {
        let home_of = self.home_of;
        let wrong = |value: &Value| expected("tables, each headed in [[double brackets]]", value);
        let read_item = |(index, item): (usize, &Value)| {
            let name = item.get("name").and_then(Value::as_str);
            let entries = item.as_table().ok_or_else(|| wrong(item));
            entries
                .and_then(|entries| Table::read(entries, reader, home_of))
                .map_err(|error| error.in_item(index, name))
        };
        let items = self.with(key, |value| {
            let items = value.as_array().ok_or_else(|| wrong(value))?;
            items.iter().enumerate().map(read_item).collect()
        })?;
        Ok(items.unwrap_or_default())
    }
}

//! Reading one row, so that whatever is set and not read gets reported.

use std::ops::RangeInclusive;
use std::str::FromStr;

use super::Problem;
use crate::client::{Atom, Datum, Replica, Row, RowId, Table};

const OTHER_CONFIG: &str = "other_config";

pub struct Fields<'a> {
    pub id: RowId,
    row: &'a Row,
    /// Whole columns, and keys of columns.
    read: Vec<(&'static str, Option<&'a str>)>,
    notes: Vec<String>,
}

impl<'a> Fields<'a> {
    pub fn new((id, row): (RowId, &'a Row)) -> Self {
        Self { id, row, read: vec![("name", None)], notes: Vec::new() }
    }

    pub fn name(&self) -> &'a str {
        self.row.name()
    }

    /// The row, for the sake of one column.
    pub fn column(&mut self, column: &'static str) -> &'a Row {
        self.read.push((column, None));
        self.row
    }

    pub fn text(&mut self, column: &'static str) -> &'a str {
        self.column(column).text(column)
    }

    pub fn texts(&mut self, column: &'static str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.column(column).atoms(column).filter_map(Atom::text)
    }

    pub fn flag(&mut self, column: &'static str) -> Option<bool> {
        self.column(column).atoms(column).next().map(|atom| *atom == Atom::Boolean(true))
    }

    pub fn integer<T: TryFrom<i64>>(&mut self, column: &'static str) -> Option<T> {
        let number = self.column(column).integer(column)?;
        number
            .try_into()
            .map_err(|_| self.ignore(&format!("{column}={number}"), "it is out of range"))
            .ok()
    }

    pub fn vlans(&mut self, column: &'static str) -> troupe_config::VlanSet {
        let numbers = self.column(column).atoms(column).filter_map(Atom::integer);
        numbers.filter_map(|number| number.try_into().ok()).collect()
    }

    /// A column that holds text to parse, such as a keyword.
    pub fn parsed<T: FromStr<Err = String>>(&mut self, column: &'static str) -> Option<T> {
        let text = Some(self.text(column)).filter(|text| !text.is_empty())?;
        text.parse().map_err(|why: String| self.ignore(column, &why)).ok()
    }

    pub fn referred(
        &mut self,
        replica: &'a Replica,
        column: &'static str,
        table: Table,
    ) -> impl Iterator<Item = Self> + use<'a> {
        replica.referred(self.column(column), column, table).map(Self::new)
    }

    pub fn key(&mut self, column: &'static str, key: &str) -> Option<&'a str> {
        let (key, value) = self.row.get(column)?.pairs().find(|(it, _)| it.text() == Some(key))?;
        self.read.push((column, key.text()));
        value.text()
    }

    pub fn other_with<T>(&mut self, key: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let text = self.key(OTHER_CONFIG, key)?;
        parse(text).or_else(|| {
            self.ignore(&format!("{OTHER_CONFIG}:{key}"), &format!("it cannot be {text:.80?}"));
            None
        })
    }

    pub fn other<T: FromStr>(&mut self, key: &str) -> Option<T> {
        self.other_with(key, |text| text.to_ascii_lowercase().parse().ok())
    }

    /// For the numbers that the schema says are forced into a range.
    pub fn other_within(&mut self, key: &str, range: RangeInclusive<u32>) -> Option<u32> {
        let (least, most) = range.into_inner();
        self.other::<i64>(key).map(|number| number.clamp(least.into(), most.into()) as u32)
    }

    /// Reads a key for which troupe supports only one value.
    pub fn other_fixed(&mut self, key: &str, only: &str) {
        if self.key(OTHER_CONFIG, key).is_some_and(|text| !text.eq_ignore_ascii_case(only)) {
            self.ignore(&format!("{OTHER_CONFIG}:{key}"), &format!("only {only:?} is supported"));
        }
    }

    pub fn ignore(&mut self, setting: &str, why: &str) {
        self.note(format!("{setting} has no effect: {why}"));
    }

    pub fn note(&mut self, text: String) {
        self.notes.push(text);
    }

    /// What is set and has not been read, as `column` or `column:key`.
    pub fn unread(&self) -> Vec<String> {
        let mut unread = Vec::new();
        for (column, datum) in self.row.settings() {
            let is_read = |key| self.read.contains(&(column, key));
            match datum {
                _ if is_read(None) => {}
                Datum::Map(pairs) if pairs.keys().all(|key| key.text().is_some()) => {
                    let keys =
                        pairs.keys().filter_map(Atom::text).filter(|key| !is_read(Some(key)));
                    unread.extend(
                        keys.map(|key| format!("{column}:{:.80}", key.escape_debug().to_string())),
                    );
                }
                _ => unread.push(column.to_owned()),
            }
        }
        unread
    }

    pub fn finish(mut self, problems: &mut impl Extend<Problem>) {
        for setting in self.unread() {
            self.ignore(&setting, "it is not supported, or does not apply here");
        }
        problems.extend(self.notes.into_iter().map(|text| Problem::partial(self.id, text)));
    }
}

/// Decimal, or hexadecimal after `0x`.
pub fn number<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.ok()?.try_into().ok()
}

//! The values of columns.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::{Context, Result};
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uuid(pub u128);

impl Uuid {
    pub fn parse(text: &str) -> Result<Self> {
        let number = u128::from_str_radix(&text.replace('-', ""), 16);
        number.map(Self).with_context(|| format!("{text:.80?} is not a UUID"))
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d] = [96, 80, 64, 48].map(|shift| (self.0 >> shift) as u32);
        let (b, c, d, e) = (b as u16, c as u16, d as u16, self.0 & 0xffff_ffff_ffff);
        write!(out, "{a:08x}-{b:04x}-{c:04x}-{d:04x}-{e:012x}")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Atom {
    Integer(i64),
    Boolean(bool),
    /// A real number would be kept as text too, but the schema has none.
    Text(String),
    Uuid(Uuid),
}

impl Atom {
    fn parse(value: &Value) -> Result<Self> {
        Ok(match value {
            Value::Bool(truth) => Self::Boolean(*truth),
            Value::String(text) => Self::Text(text.clone()),
            Value::Number(it) => {
                it.as_i64().map_or_else(|| Self::Text(it.to_string()), Self::Integer)
            }
            _ => {
                let uuid = tagged(value, "uuid").and_then(Value::as_str);
                Self::Uuid(Uuid::parse(uuid.context("a value is not an atom")?)?)
            }
        })
    }

    pub fn is_default(&self) -> bool {
        match self {
            Self::Integer(number) => *number == 0,
            Self::Boolean(truth) => !truth,
            Self::Text(text) => text.is_empty(),
            Self::Uuid(uuid) => uuid.0 == 0,
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    pub fn uuid(&self) -> Option<Uuid> {
        if let Self::Uuid(uuid) = self { Some(*uuid) } else { None }
    }
}

/// The second of `[tag, value]`.
fn tagged<'a>(value: &'a Value, tag: &str) -> Option<&'a Value> {
    value.get(1).filter(|_| value[0] == tag)
}

/// A single value is a set of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Datum {
    Set(BTreeSet<Atom>),
    Map(BTreeMap<Atom, Atom>),
}

impl Datum {
    pub fn parse(value: &Value) -> Result<Self> {
        let items = |tag| tagged(value, tag).and_then(Value::as_array).map(|items| items.iter());
        let pair = |pair: &Value| Ok((Atom::parse(&pair[0])?, Atom::parse(&pair[1])?));
        match (items("set"), items("map")) {
            (Some(atoms), _) => atoms.map(Atom::parse).collect::<Result<_>>().map(Self::Set),
            (_, Some(pairs)) => pairs.map(pair).collect::<Result<_>>().map(Self::Map),
            _ => Ok(Self::Set([Atom::parse(value)?].into())),
        }
    }

    /// Whatever of `difference` is here goes, and the rest of it comes.
    pub fn toggle(&mut self, difference: Self) {
        match (self, difference) {
            (Self::Set(atoms), Self::Set(difference)) => {
                for atom in difference {
                    if !atoms.remove(&atom) {
                        atoms.insert(atom);
                    }
                }
            }
            (Self::Map(pairs), Self::Map(difference)) => {
                for (key, value) in difference {
                    if pairs.remove(&key).as_ref() != Some(&value) {
                        pairs.insert(key, value);
                    }
                }
            }
            (this, other) => *this = other,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.atoms().next().is_none() && self.pairs().next().is_none()
    }

    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        (if let Self::Set(atoms) = self { Some(atoms) } else { None }).into_iter().flatten()
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&Atom, &Atom)> {
        (if let Self::Map(pairs) = self { Some(pairs) } else { None }).into_iter().flatten()
    }
}

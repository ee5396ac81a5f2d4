//! One TOML value to one typed value. Nothing is coerced.

use std::path::PathBuf;
use std::time::Duration;

use toml::Value;
use troupe_vocabulary::MacAddr;

use crate::error::{Error, Result, excerpt};

pub(crate) trait FromValue: Sized {
    fn from_value(value: &Value) -> Result<Self>;
}

pub(crate) fn expected(what: &str, found: &Value) -> Error {
    let found = match found {
        Value::String(text) => format!("the string {:?}", excerpt(text)),
        Value::Integer(number) => format!("the integer {number}"),
        Value::Float(number) => format!("the fraction {number:?}"),
        Value::Boolean(truth) => truth.to_string(),
        Value::Datetime(_) => "a date or time".to_owned(),
        Value::Array(_) => "a list".to_owned(),
        Value::Table(_) => "a table".to_owned(),
    };
    Error::new(format!("expected {what}, found {found}"))
}

impl FromValue for String {
    fn from_value(value: &Value) -> Result<Self> {
        value.as_str().map(str::to_owned).ok_or_else(|| expected("a string in quotes", value))
    }
}

macro_rules! read_from_string {
    ($($type:ty),+) => {$(
        impl $crate::value::FromValue for $type {
            fn from_value(value: &toml::Value) -> $crate::error::Result<Self> {
                Ok(<String as $crate::value::FromValue>::from_value(value)?.trim().parse::<Self>()?)
            }
        }
    )+};
}
pub(crate) use read_from_string;

read_from_string!(MacAddr);

macro_rules! read_from_integer {
    ($($type:ty),+) => {$(
        impl FromValue for $type {
            fn from_value(value: &Value) -> Result<Self> {
                let number = value.as_integer().ok_or_else(|| expected("an integer", value))?;
                let fault = if number < 0 { "negative" } else { "too large" };
                number.try_into().map_err(|_| format!("{number} is {fault}").into())
            }
        }
    )+};
}

read_from_integer!(u8, u16, u32, u64, usize);

impl FromValue for f64 {
    fn from_value(value: &Value) -> Result<Self> {
        let whole = value.as_integer().map(|number| number as f64);
        value.as_float().or(whole).ok_or_else(|| expected("a number", value))
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Result<Self> {
        value.as_bool().ok_or_else(|| expected("true or false, without quotes", value))
    }
}

impl FromValue for PathBuf {
    fn from_value(value: &Value) -> Result<Self> {
        let path = value.as_str().filter(|path| !path.is_empty());
        path.map(Self::from).ok_or_else(|| expected("a path in quotes", value))
    }
}

impl FromValue for Duration {
    fn from_value(value: &Value) -> Result<Self> {
        value
            .as_str()
            .and_then(|text| humantime::parse_duration(&text.trim().to_lowercase()).ok())
            .ok_or_else(|| expected(r#"a duration with its unit, such as "500ms" or "60s""#, value))
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: &Value) -> Result<Self> {
        T::from_value(value).map(Some)
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Result<Self> {
        let items = value.as_array().ok_or_else(|| expected("a list in [brackets]", value))?;
        let read = |(index, item)| T::from_value(item).map_err(|error| error.in_item(index, None));
        items.iter().enumerate().map(read).collect()
    }
}

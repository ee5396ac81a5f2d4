//! The text of a file as it grows.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use toml::Value;

use crate::{OrFlow, VlanSet};

#[derive(Default)]
pub(super) struct Document {
    pub text: String,
    /// A table that is written only once it has a key.
    heading: Option<&'static str>,
}

impl Document {
    pub fn open(&mut self, heading: &'static str) {
        self.heading = Some(heading);
    }

    pub fn put(&mut self, key: &str, value: &impl ToValue) {
        if let Some(heading) = self.heading.take() {
            self.text += &format!("{}{heading}\n", if self.text.is_empty() { "" } else { "\n" });
        }
        self.text += &format!("{key} = {}\n", value.to_value());
    }

    pub fn put_unless<T: ToValue + PartialEq>(&mut self, key: &str, value: &T, default: &T) {
        if value != default {
            self.put(key, value);
        }
    }
}

/// Writes each field that differs from that of the defaults.
macro_rules! changed {
    ($document:expr, $settings:expr, $defaults:expr; $($key:literal = $($field:ident).+),+ $(,)?) => {{
        let (settings, defaults) = (&$settings, &$defaults);
        $($document.put_unless($key, &settings.$($field).+, &defaults.$($field).+);)+
    }};
}
pub(super) use changed;

pub(super) trait ToValue {
    fn to_value(&self) -> Value;
}

macro_rules! write_as {
    ($convert:expr; $($type:ty),+) => {$(
        impl ToValue for $type {
            fn to_value(&self) -> Value {
                $convert(self).into()
            }
        }
    )+};
}

fn text(value: &impl Display) -> String {
    value.to_string()
}

write_as!(text; String, &str, std::net::IpAddr, std::net::SocketAddr, troupe_vocabulary::MacAddr,
    crate::BondMode, crate::ControllerTarget, crate::DatapathChoice, crate::FailMode,
    crate::LacpMode, crate::LacpTime, troupe_vocabulary::openflow::OpenFlowVersion, crate::VlanMode);
write_as!(|number: &Self| i64::from(*number); u8, u16, u32);
write_as!(|number: &Self| i64::try_from(*number).unwrap_or(i64::MAX); u64, usize);
write_as!(Clone::clone; bool, f64);
write_as!(|path: &Self| text(&path.display()); PathBuf);
write_as!(|span: &Self| text(&humantime::format_duration(*span)); Duration);
write_as!(|names: &Self| Vec::from_iter(names.iter().cloned()); std::collections::BTreeSet<String>);

/// Every default is `None`, which is therefore never written.
impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or_else(|| "".into(), T::to_value)
    }
}

impl<T: ToValue> ToValue for OrFlow<T> {
    fn to_value(&self) -> Value {
        match self {
            Self::Fixed(value) => value.to_value(),
            Self::Flow => "flow".into(),
        }
    }
}

impl<T: ToValue> ToValue for Vec<T> {
    fn to_value(&self) -> Value {
        Value::Array(self.iter().map(T::to_value).collect())
    }
}

impl ToValue for VlanSet {
    fn to_value(&self) -> Value {
        let ids = Vec::from_iter(self.iter());
        let items = ids.chunk_by(|low, high| high - low == 1).flat_map(|run| match run {
            [first, _, .., last] => vec![format!("{first}-{last}").into()],
            _ => run.iter().map(u16::to_value).collect(),
        });
        Value::Array(items.collect())
    }
}

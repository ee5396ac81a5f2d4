//! Lays `TROUPE_*` variables over the file, and the command line over both.
//!
//! They can set any key of the tables that occur once. Defaults lie below all three, in the model.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use toml::{Table, Value};

use crate::error::{Error, Result, excerpt};
use crate::table::MISSING;
use crate::{DatapathChoice, read};

const SECTIONS: [&str; 4] = ["daemon", "actors", "metrics", "ssl"];
const PREFIX: &str = "TROUPE_";

/// What is set outside the file. Later fields win.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overrides {
    /// Takes the place of the usual default.
    pub default_run_dir: Option<PathBuf>,
    /// The environment. Variables that are not troupe's settings are passed over.
    pub variables: BTreeMap<OsString, OsString>,
    pub run_dir: Option<PathBuf>,
    pub datapath: Option<DatapathChoice>,
    /// Each is `TABLE.KEY=VALUE`.
    pub assignments: Vec<String>,
}

/// One key that a variable or a flag sets.
struct Setting {
    origin: String,
    section: &'static str,
    key: String,
    value: Value,
}

impl Setting {
    /// `text` has no quotes to show its type, so it takes the first type that the key accepts.
    fn new(origin: String, section: &'static str, key: &str, text: &str) -> Result<Self> {
        let fault = |value: &Value| {
            let entries = Table::from_iter([(key.to_owned(), value.clone())]);
            let error = read::config(&Table::from_iter([(section.into(), entries.into())])).err();
            error.filter(|error| error.is_about(section, key))
        };
        let list = Value::from(Vec::from_iter(text.split(',').map(str::trim)));
        let literal = [text.trim(), &text.trim().to_lowercase()].map(|it| it.parse::<Value>().ok());
        let values = Vec::from_iter(literal.into_iter().flatten().chain([text.into(), list]));
        if let Some(value) = values.iter().find(|value| fault(value).is_none()) {
            return Ok(Self { origin, section, key: key.to_owned(), value: value.clone() });
        }
        // Advice on quotes is for a file.
        let mut faults = Vec::from_iter(values.iter().filter_map(fault));
        faults.sort_by_key(|error| error.message().contains(" in quotes"));
        Err(faults.swap_remove(0).without(&[" in quotes", ", without quotes"]).with_origin(&origin))
    }

    fn of_variable(name: &OsString, value: &OsString) -> Result<Option<Self>> {
        let Some(name) = name.to_str().filter(|_| !value.is_empty()) else { return Ok(None) };
        let Some((section, key)) = key_of(name) else { return Ok(None) };
        let text = value.to_str().ok_or_else(|| Error::new("is not UTF-8").with_origin(name))?;
        Self::new(name.to_owned(), section, key, text).map(Some)
    }

    fn of_assignment(assignment: &str) -> Result<Self> {
        let (path, text) = assignment.split_once('=').unzip();
        let origin = format!("--set {}", excerpt(path.unwrap_or(assignment)).escape_debug());
        let Some(((first, key), text)) = path.and_then(|it| it.trim().split_once('.')).zip(text)
        else {
            let advice = "expected TABLE.KEY=VALUE, such as daemon.flow_limit=1000";
            return Err(Error::new(advice).with_origin(&origin));
        };
        let section = section(first).map_err(|error| error.with_origin(&origin))?;
        Self::new(origin, section, key, text)
    }
}

fn variable_of(section: &str, key: &str) -> String {
    format!("{PREFIX}{section}_{key}").to_uppercase()
}

/// The table and key that a variable sets.
fn key_of(variable: &str) -> Option<(&'static str, &'static str)> {
    let variable = variable.starts_with(PREFIX).then(|| variable.replace("__", "_"))?;
    read::single_keys().find(|&(section, key)| {
        variable == variable_of(section, key)
            || section == "daemon" && variable == format!("{PREFIX}{}", key.to_uppercase())
    })
}

impl Overrides {
    /// Describes the variables that look like settings but are none. They are not errors, since
    /// other programs set such names too: Kubernetes does for a service named `troupe-metrics`.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let names = self.variables.keys().filter_map(|name| name.to_str());
        names.filter(|name| key_of(name).is_none()).filter_map(|name| {
            let rest = name.strip_prefix(PREFIX)?.to_lowercase();
            let (first, tail) = rest.split_once('_').unwrap_or((&rest, ""));
            let is_near = |key: &str| {
                [&rest, tail].iter().any(|it| strsim::damerau_levenshtein(it, key) <= 1)
            };
            let advice = match read::single_keys().find(|(_, key)| is_near(key)) {
                Some((section, key)) => format!("; did you mean {}?", variable_of(section, key)),
                None if first == "bridge" || SECTIONS.contains(&first) => String::new(),
                None => return None,
            };
            Some(format!(
                "the variable {:?} names no setting, and has no effect{advice}",
                excerpt(name)
            ))
        })
    }
}

fn section(name: &str) -> Result<&'static str> {
    SECTIONS.into_iter().find(|&known| known == name).ok_or_else(|| {
        Error::new(format!("only keys of {} can be set outside the file", SECTIONS.join(", ")))
    })
}

/// The settings from outside the file, each known to be of its key's type.
pub(crate) struct Layers(Vec<Setting>);

impl Layers {
    pub fn new(overrides: &Overrides) -> Result<Self> {
        let mut settings = Vec::new();
        for (name, value) in &overrides.variables {
            settings.extend(Setting::of_variable(name, value)?);
        }
        // The long name of a variable wins over its short one.
        settings.sort_by_key(|setting| setting.origin.len());
        let mut flag = |origin: &str, key: &str, text: &str| {
            let (origin, key, value) = (origin.to_owned(), key.to_owned(), text.into());
            settings.push(Setting { origin, section: "daemon", key, value });
        };
        if let Some(folder) = &overrides.run_dir {
            let text =
                folder.to_str().ok_or(format!("the run directory {folder:?} is not UTF-8"))?;
            flag("--run-dir", "run_dir", text);
        }
        overrides.datapath.iter().for_each(|choice| flag("--datapath", "datapath", choice.name()));
        for assignment in &overrides.assignments {
            settings.push(Setting::of_assignment(assignment)?);
        }
        Ok(Self(settings))
    }

    /// Replaces the tables of `file` that occur once by their layered form.
    pub fn apply(&self, file: &mut Table) -> Result {
        let sections = SECTIONS.into_iter().filter_map(|name| file.remove_entry(name));
        let sections = Table::from_iter(sections);
        let layered = || -> std::result::Result<Table, config::ConfigError> {
            let mut layers =
                config::Config::builder().add_source(config::Config::try_from(&sections)?);
            for Setting { section, key, value, .. } in &self.0 {
                let layer = BTreeMap::from([(section, BTreeMap::from([(key, value)]))]);
                layers = layers.add_source(config::Config::try_from(&layer)?);
            }
            layers.build()?.try_deserialize()
        };
        file.extend(layered().map_err(|error| error.to_string())?);
        Ok(())
    }

    pub fn sets(&self, section: &str, key: &str) -> bool {
        self.0.iter().any(|setting| setting.section == section && setting.key == key)
    }

    /// The variable or flag that is to blame for an error, if one is.
    pub fn origin_of(&self, error: &Error) -> Option<&str> {
        let setting = self.0.iter().rfind(|setting| error.is_about(setting.section, &setting.key));
        let incomplete =
            || self.0.iter().find(|it| it.section == "ssl" && error.message() == MISSING);
        setting.or_else(incomplete).map(|setting| setting.origin.as_str())
    }
}

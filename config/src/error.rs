//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::Path;

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

/// Reads as `FILE:LINE: bridge "br0": port "vm1": tag: what is wrong`, less what is unknown.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    /// A file, a variable or a flag.
    origin: Option<String>,
    line: Option<usize>,
    /// The path from the top of the file down to the offending value.
    pub(crate) steps: Vec<Step>,
    message: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Key(String),
    /// An element of an array, and its name if it has one.
    Item(usize, Option<String>),
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { origin: None, line: None, steps: Vec::new(), message: message.into() }
    }

    /// Says that what was located so far lies under `key`.
    pub(crate) fn under(mut self, key: &str) -> Self {
        self.steps.insert(0, Step::Key(key.to_owned()));
        self
    }

    pub(crate) fn in_item(mut self, index: usize, name: Option<&str>) -> Self {
        self.steps.insert(0, Step::Item(index, name.map(str::to_owned)));
        self
    }

    pub(crate) fn on_line(self, line: Option<usize>) -> Self {
        Self { line, ..self }
    }

    pub(crate) fn in_file(self, file: &Path) -> Self {
        self.with_origin(&file.display().to_string())
    }

    /// An origin that is already known stays.
    pub(crate) fn with_origin(self, origin: &str) -> Self {
        Self { origin: self.origin.or_else(|| Some(origin.to_owned())), ..self }
    }

    pub(crate) fn without(self, phrases: &[&str]) -> Self {
        Self {
            message: phrases.iter().fold(self.message, |it, phrase| it.replacen(phrase, "", 1)),
            ..self
        }
    }

    /// Whether the fault lies in this key of this top-level table.
    pub(crate) fn is_about(&self, section: &str, key: &str) -> bool {
        matches!(&self.steps[..], [Step::Key(one), Step::Key(two), ..] if one == section && two == key)
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The last key and what is wrong with it, for a caller that knows the rest.
    pub fn brief(&self) -> String {
        match self.steps.iter().rfind(|step| matches!(step, Step::Key(_))) {
            Some(Step::Key(key)) => format!("{key}: {}", self.message),
            _ => self.message.clone(),
        }
    }

    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::new(message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.origin, self.line) {
            (Some(file), Some(line)) => write!(out, "{file}:{line}: ")?,
            (Some(origin), None) => write!(out, "{origin}: ")?,
            (None, Some(line)) => write!(out, "line {line}: ")?,
            (None, None) => {}
        }
        let mut separator = "";
        for step in &self.steps {
            match step {
                Step::Key(key) => {
                    write!(out, "{separator}{}", excerpt(key).escape_debug())?;
                    separator = ".";
                }
                Step::Item(_, Some(name)) => {
                    write!(out, " {:?}", excerpt(name))?;
                    separator = ": ";
                }
                Step::Item(_, None) => {}
            }
        }
        if !self.steps.is_empty() {
            out.write_str(": ")?;
        }
        out.write_str(&self.message)
    }
}

/// As much of the user's text as a message should repeat.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Blames `key` with the formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $key:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::new(format!($($message)+)).under($key));
        }
    };
}
pub(crate) use ensure;

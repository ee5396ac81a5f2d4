//! From a file's bytes to its text, and from an error back to its line.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result, Step, excerpt};

/// Enough for the most interfaces that a configuration may have.
const MAX_FILE_MIB: u64 = 16;

pub(crate) fn read(path: &Path) -> Result<String> {
    let limit = MAX_FILE_MIB << 20;
    let mut bytes = Vec::new();
    let length = File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read the file: {error}"))?;
    if length as u64 > limit {
        return Err(format!("the file is larger than the limit of {MAX_FILE_MIB} MiB").into());
    }
    let text = decode(&bytes)?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Without a byte-order mark, the first character is ASCII, so its zero bytes tell the encoding.
fn decode(bytes: &[u8]) -> Result<String> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [1..=0x7f, 0, 0, 0, ..] => {
            Err(Error::new("the file is in UTF-32; save it as UTF-8"))
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            Error::new("this line is not UTF-8, perhaps a legacy code page; save the file as UTF-8")
                .on_line(Some(line_at(bytes, error.valid_up_to())))
        }),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .map(|decoded| decoded.ok())
        .collect::<Option<String>>()
        .filter(|_| odd.is_empty())
        .ok_or_else(|| Error::new("the file begins as UTF-16 but is damaged; save it as UTF-8"))
}

fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

pub(crate) fn syntax_error(source: &str, error: &toml::de::Error) -> Error {
    let number = error.span().map(|span| line_at(source.as_bytes(), span.start));
    let line = number.and_then(|number| source.lines().nth(number - 1)).unwrap_or_default();
    let mut message = error.message().to_owned();
    if !line.trim().is_empty() {
        let shown = excerpt(line.trim()).replace(char::is_control, " ");
        message += &format!(", in `{shown}`");
    }
    let code = line.split('#').next().unwrap_or_default();
    if let Some(odd) = code.chars().find(|c| !c.is_ascii_graphic() && !c.is_ascii_whitespace()) {
        let kind = match odd {
            '\u{2018}'..='\u{201f}' => "a typographic quote",
            '\u{2010}'..='\u{2015}' | '\u{2212}' => "a typographic dash",
            _ if odd.is_whitespace() => "a special space",
            _ => "not plain ASCII",
        };
        message += &format!("; the line holds U+{:04X}, which is {kind}", u32::from(odd));
    }
    Error::new(message).on_line(number)
}

/// Finds the line of the error's key or, where the file leaves that out, of its table.
pub(crate) fn locate(source: &str, error: Error) -> Error {
    let Ok(root) = DeTable::parse(source) else { return error };
    let root = DeValue::Table(root.into_inner());
    let mut value = &root;
    let mut offset = None;
    for step in &error.steps {
        let inner = match step {
            Step::Key(key) => value.get(key.as_str()),
            Step::Item(index, _) => value.get(*index),
        };
        let Some(inner) = inner else { break };
        offset = Some(inner.span().start);
        value = inner.get_ref();
    }
    error.on_line(offset.map(|offset| line_at(source.as_bytes(), offset)))
}

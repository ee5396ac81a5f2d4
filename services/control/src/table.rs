//! Aligned columns for people.

use std::fmt::{self, Display};

/// Builds a row from values of any printable types.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { [$($cell.to_string()),*] };
}
pub(crate) use row;

/// Writes the rows under their headings. A heading that starts with `>` aligns its column right.
pub fn write_table<const N: usize>(
    out: &mut impl fmt::Write,
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let titles = headings.map(|heading| heading.trim_start_matches('>').to_owned());
    let cells = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = std::iter::once(titles).chain(cells).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widest = rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        // The formatter takes no greater width.
        widest.min(u16::MAX.into())
    });
    for row in &rows {
        let mut line = String::new();
        for ((cell, heading), width) in row.iter().zip(headings).zip(widths) {
            line += &match heading.starts_with('>') {
                true => format!("{cell:>width$}  "),
                false => format!("{cell:<width$}  "),
            };
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

/// Keeps a name from moving the cursor or forging a line.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    shown
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// Writes rising numbers as `10-19,30`.
pub fn ranges(numbers: &[u16]) -> String {
    let runs = numbers.chunk_by(|a, b| b.checked_sub(*a) == Some(1)).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => joined(run, ""),
    });
    joined(runs, ",")
}

pub fn yes_no(truth: bool) -> &'static str {
    if truth { "yes" } else { "no" }
}

/// Such as `940 Mb/s`.
pub fn bit_rate(bits_per_second: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    match units.into_iter().find(|&(unit, _)| bits_per_second >= unit) {
        Some((unit, prefix)) => format!("{:.1} {prefix}b/s", bits_per_second / unit),
        None => format!("{bits_per_second:.0} b/s"),
    }
}

/// Writes the sections with an empty line between them, or says that there is none.
pub fn write_sections(out: &mut impl fmt::Write, all: &[impl Display], none: &str) -> fmt::Result {
    match all {
        [] => writeln!(out, "{none}"),
        _ => out.write_str(&joined(all, "\n")),
    }
}

/// Such as `0.4s`, `12m` or `3d`.
pub fn age(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.1}s"),
        ..7200.0 => format!("{:.0}m", seconds / 60.0),
        ..172_800.0 => format!("{:.0}h", seconds / 3600.0),
        _ => format!("{:.0}d", seconds / 86_400.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_and_control_characters_stay_text() {
        let mut text = String::new();
        let rows = [row!["é", 1234, ""], row!["a\n\x1b", 5, "x"]];
        write_table(&mut text, ["NAME", ">N", "NOTE"], rows).unwrap();
        assert_eq!(text, "NAME          N  NOTE\né          1234\na\\n\\u{1b}     5  x\n");
    }
}

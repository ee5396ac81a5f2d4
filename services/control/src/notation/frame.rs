//! Frames in hexadecimal.

use anyhow::{Context, Result, ensure};

const ETHERNET_HEADER: usize = 14;
const MAX_FRAME: usize = 65_535;

/// Spaces and colons may separate the bytes, as packet analysers copy them.
pub fn parse_frame(text: &str) -> Result<Vec<u8>> {
    let digits = text.trim().trim_start_matches("0x").chars();
    let digits = digits.filter(|&c| !c.is_whitespace() && c != ':').map(|c| {
        c.to_digit(16)
            .with_context(|| format!("a frame is written in hexadecimal, which {c:?} is not"))
    });
    let digits: Vec<_> = digits.collect::<Result<_>>()?;
    let (pairs, rest) = digits.as_chunks();
    ensure!(rest.is_empty(), "the frame has an odd number of hexadecimal digits");
    ensure!(
        (ETHERNET_HEADER..=MAX_FRAME).contains(&pairs.len()),
        "the frame has {} bytes, and needs from {ETHERNET_HEADER} to {MAX_FRAME}",
        pairs.len()
    );
    Ok(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

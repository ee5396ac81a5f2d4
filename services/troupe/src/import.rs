//! `troupe import`.

use std::io::{IsTerminal, Write, stdout};

use anyhow::Result;
use troupe_ovsdb::{Import, Remote};

pub fn run(remote: &Remote) -> Result<()> {
    let Import { config, losses } = troupe_ovsdb::import(remote)?;
    let mut text = config.to_toml();
    if !losses.is_empty() {
        text += "\n# Not carried over:\n";
    }
    for loss in losses.iter().map(|loss| loss.replace(char::is_control, " ")) {
        text += &format!("# {loss}\n");
        if !stdout().is_terminal() {
            eprintln!("troupe: not carried over: {loss}");
        }
    }
    Ok(stdout().write_all(text.as_bytes())?)
}

//! `version`, `exit` and `vlog/set`.

use anyhow::{Result, bail, ensure};
use tracing::level_filters::LevelFilter;

use crate::Daemon;
use crate::rpc::Request;

pub async fn version(_: &Daemon, _: &[&str]) -> Result<String> {
    Ok(format!("troupe {}\n", env!("CARGO_PKG_VERSION")))
}

/// Only checks the request: the server acts on [`exit_asked`] once it has answered.
pub async fn exit(_: &Daemon, arguments: &[&str]) -> Result<String> {
    ensure!(matches!(arguments, [] | ["--cleanup"]), "the only option of \"exit\" is --cleanup");
    Ok(String::new())
}

/// For a valid `exit`, whether to clean up.
pub fn exit_asked(request: &Request) -> Option<bool> {
    match (&*request.method, &request.params[..]) {
        ("exit", []) => Some(false),
        ("exit", [option]) if option == "--cleanup" => Some(true),
        _ => None,
    }
}

pub async fn set_log_level(daemon: &Daemon, specs: &[&str]) -> Result<String> {
    let levels: Vec<_> = specs.iter().map(|spec| level_of(spec)).collect::<Result<_>>()?;
    // `file:dbg console:off` asks for more, not for silence.
    daemon.process.set_log_level(levels.into_iter().max().unwrap_or(LevelFilter::DEBUG));
    Ok(String::new())
}

/// A spec is a module, a destination and a level, each optional and in any order. troupe has one
/// log, which stands for every destination.
fn level_of(spec: &str) -> Result<LevelFilter> {
    let mut level = LevelFilter::DEBUG;
    for word in spec.split([' ', ',', ':']).filter(|word| !word.is_empty()) {
        level = match &*word.to_ascii_lowercase() {
            "any" | "console" | "file" | "syslog" => level,
            "off" => LevelFilter::OFF,
            "emer" | "err" => LevelFilter::ERROR,
            "warn" => LevelFilter::WARN,
            "info" => LevelFilter::INFO,
            "dbg" => LevelFilter::DEBUG,
            _ => bail!(
                "no destination, level, or module {word:?}; troupe has one level for all modules: \
                 off, emer, err, warn, info or dbg"
            ),
        };
    }
    Ok(level)
}

//! The log on standard error, whose level can change while the daemon runs.

use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

pub fn install(level: LevelFilter) {
    let (filter, handle) = reload::Layer::new(level);
    // A closed standard error must not end the switch.
    let lines =
        fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    // The journal stamps each line itself.
    let lines = match std::env::var_os("JOURNAL_STREAM") {
        Some(_) => lines.without_time().boxed(),
        None => lines.boxed(),
    };
    _ = tracing_subscriber::registry().with(filter).with(lines).try_init();
    _ = LEVEL.set(handle);
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        tracing::error!("panicked at {place}: {:?}", panic.payload_as_str().unwrap_or_default());
    }));
}

pub fn level() -> LevelFilter {
    LEVEL.get().and_then(reload::Handle::clone_current).unwrap_or(LevelFilter::OFF)
}

pub fn set_level(level: LevelFilter) {
    if let Some(handle) = LEVEL.get() {
        _ = handle.reload(level);
    }
}

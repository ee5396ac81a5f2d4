//! Lets tests make an actor panic. Release builds do not contain this.

use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};
use troupe_runtime::Registry;

/// If `TROUPE_PANIC_FILE` is set, each SIGUSR1 makes the actors of the kind in that file panic.
pub fn listen(registry: Registry) -> std::io::Result<()> {
    let Some(path) = std::env::var_os("TROUPE_PANIC_FILE").map(PathBuf::from) else {
        return Ok(());
    };
    let mut signals = signal(SignalKind::user_defined1())?;
    actix::spawn(async move {
        while signals.recv().await.is_some() {
            let kind = std::fs::read_to_string(&path).unwrap_or_default();
            registry
                .actors()
                .iter()
                .filter(|actor| actor.kind == kind.trim())
                .for_each(|actor| actor.poison());
        }
    });
    Ok(())
}

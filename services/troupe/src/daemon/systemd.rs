//! What the service manager is told. Without one, all of this does nothing.

use std::sync::Arc;

use sd_notify::NotifyState;
use troupe_runtime::{ActorStatus, Registry};

pub fn ready() {
    _ = sd_notify::notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        _ = sd_notify::notify(&[NotifyState::Reloading, now]);
    }
}

pub fn stopping() {
    _ = sd_notify::notify(&[NotifyState::Stopping]);
}

/// Feeds the watchdog for as long as no actor sits on its mail.
pub async fn feed_watchdog(registry: Registry) {
    let Some(timeout) = sd_notify::watchdog_enabled() else { return };
    let mut waiting: Vec<(Arc<ActorStatus>, u64)> = Vec::new();
    loop {
        match waiting.iter().find(|(actor, handled)| actor.handled() == *handled) {
            Some((actor, _)) => {
                tracing::warn!("the {} {:?} is not taking its mail", actor.kind, actor.instance)
            }
            None => _ = sd_notify::notify(&[NotifyState::Watchdog]),
        }
        // A connection may wait for a stuck peer for ever, and that harms nobody else.
        let actors = registry.actors().into_iter().filter(|actor| actor.kind != "connection");
        let counted = actors.map(|actor| (actor.handled(), actor));
        waiting =
            counted.filter(|(_, actor)| actor.depth() > 0).map(|(n, actor)| (actor, n)).collect();
        tokio::time::sleep(timeout / 4).await;
    }
}

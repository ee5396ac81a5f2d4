//! The datapath and the actors.

use troupe_datapath::Datapath;
use troupe_runtime::Registry;

use super::Scrape;

/// Returns whether the datapath gave its statistics.
pub fn datapath(scrape: &Scrape, datapath: &dyn Datapath) -> bool {
    let labels = [("version", env!("CARGO_PKG_VERSION")), ("datapath", datapath.kind().name())];
    scrape.gauge("troupe_build_info", "Always 1: the version and the datapath in use.", &labels, 1);
    let stats = match datapath.stats() {
        Ok(stats) => stats,
        Err(error) => {
            tracing::warn!("a scrape lacks the datapath's statistics: {error}");
            return false;
        }
    };
    for (name, help, value) in [
        ("troupe_datapath_hits_total", "Frames that matched a cached flow.", stats.hits),
        ("troupe_datapath_misses_total", "Frames that matched no cached flow.", stats.misses),
        (
            "troupe_upcalls_lost_total",
            "Frames lost because a handler's queue was full.",
            stats.lost,
        ),
    ] {
        scrape.counter(name, help, &[], value);
    }
    scrape.gauge("troupe_datapath_flows", "Cached flows.", &[], stats.flows as f64);
    scrape.gauge("troupe_datapath_masks", "Masks of the cached flows.", &[], stats.masks as f64);
    true
}

pub fn actors(scrape: &Scrape, registry: &Registry) {
    for actor in registry.actors() {
        // Prometheus keeps the label `instance` for the scraped host.
        let labels = [("actor", actor.kind), ("id", &*actor.instance)];
        let help = "Messages waiting in the actor's mailbox.";
        scrape.gauge("troupe_actor_queue_depth", help, &labels, actor.depth() as f64);
        for (name, help, value) in [
            ("troupe_actor_messages_total", "Messages that the actor handled.", actor.handled()),
            ("troupe_actor_shed_messages_total", "Messages shed by a full mailbox.", actor.shed()),
            ("troupe_actor_restarts_total", "Respawns after a panic.", actor.restarts()),
        ] {
            scrape.counter(name, help, &labels, value);
        }
    }
}

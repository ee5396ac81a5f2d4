//! The series that are read from the views at each scrape.

mod bonds;
mod daemon;
mod flow_export;
mod multicast;
mod openflow;
mod scrape;
mod spanning_tree;
mod switching;

use crate::Sources;
use scrape::Scrape;

/// `is_fresh` says whether the installers reported their flows' traffic in time.
pub fn render(sources: &Sources, is_fresh: bool) -> String {
    let scrape = Scrape::default();
    // This goes first because it brings the interfaces' overflow counters up to date.
    let has_stats = daemon::datapath(&scrape, &*sources.datapath);
    let help = "1 if the datapath and the installers answered this scrape in time.";
    scrape.gauge("troupe_scrape_complete", help, &[], is_fresh && has_stats);
    daemon::actors(&scrape, &sources.registry);

    let snapshot = sources.views.snapshot();
    let help = "The most flows that the datapath caches.";
    scrape.gauge(
        "troupe_datapath_flow_limit",
        help,
        &[],
        snapshot.topology.daemon.flow_limit as f64,
    );
    switching::interfaces(&scrape, &snapshot.topology);
    switching::drops(&scrape, &snapshot.topology);
    switching::mirrors(&scrape, &snapshot.topology);
    switching::mac_tables(&scrape, &snapshot);
    multicast::tables(&scrape, &snapshot);
    flow_export::exports(&scrape, &snapshot);
    bonds::bonds(&scrape, &snapshot);
    spanning_tree::trees(&scrape, &snapshot);
    openflow::tables(&scrape, &snapshot);
    openflow::controllers(&scrape, &snapshot, &sources.controllers.load());
    scrape.render()
}

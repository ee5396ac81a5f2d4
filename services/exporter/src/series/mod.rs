//! The series that are read from the views at each scrape.

mod bonds;
mod daemon;
mod flow_export;
mod multicast;
mod openflow;
mod sheet;
mod spanning_tree;
mod switching;

use crate::Sources;
use sheet::Sheet;

/// `is_fresh` says whether the installers reported their flows' traffic in time.
pub fn render(sources: &Sources, is_fresh: bool) -> String {
    let sheet = Sheet::default();
    // This goes first because it brings the interfaces' overflow counters up to date.
    let has_stats = daemon::datapath(&sheet, &*sources.datapath);
    let help = "1 if the datapath and the installers answered this scrape in time.";
    sheet.gauge("troupe_scrape_complete", help, &[], is_fresh && has_stats);
    daemon::actors(&sheet, &sources.registry);

    let snapshot = sources.views.snapshot();
    let help = "The most flows that the datapath caches.";
    sheet.gauge(
        "troupe_datapath_flow_limit",
        help,
        &[],
        snapshot.topology.daemon.flow_limit as f64,
    );
    switching::interfaces(&sheet, &snapshot.topology);
    switching::drops(&sheet, &snapshot.topology);
    switching::mirrors(&sheet, &snapshot.topology);
    switching::mac_tables(&sheet, &snapshot);
    multicast::tables(&sheet, &snapshot);
    flow_export::exports(&sheet, &snapshot);
    bonds::bonds(&sheet, &snapshot);
    spanning_tree::trees(&sheet, &snapshot);
    openflow::tables(&sheet, &snapshot);
    openflow::controllers(&sheet, &snapshot, &sources.controllers.load());
    sheet.render()
}

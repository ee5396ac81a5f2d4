//! What installers count.

use metrics::{Counter, Histogram, counter, describe_counter, describe_histogram, histogram};

pub struct Metrics {
    pub installs: Counter,
    pub setup_seconds: Histogram,
    pub revalidations: Counter,
    pub refused_duplicate: Counter,
    pub refused_stale: Counter,
    pub refused_limit: Counter,
    pub refused_datapath: Counter,
    pub removed_idle: Counter,
    pub removed_invalid: Counter,
    pub removed_limit: Counter,
    pub removed_vanished: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        const INSTALLS: &str = "troupe_flow_installs_total";
        const SETUP: &str = "troupe_flow_setup_seconds";
        const REVALIDATIONS: &str = "troupe_flow_revalidations_total";
        const REFUSALS: &str = "troupe_flow_install_refusals_total";
        const REMOVALS: &str = "troupe_flow_removals_total";
        describe_counter!(INSTALLS, "Flows put in the cache.");
        describe_histogram!(SETUP, "Time from reading the frame that earned a flow to caching it.");
        describe_counter!(REVALIDATIONS, "Cached flows translated again because of a change.");
        describe_counter!(REFUSALS, "Admitted flows that were not cached, by reason.");
        describe_counter!(REMOVALS, "Flows taken out of the cache, by reason.");
        Self {
            installs: counter!(INSTALLS),
            setup_seconds: histogram!(SETUP),
            revalidations: counter!(REVALIDATIONS),
            refused_duplicate: counter!(REFUSALS, "reason" => "duplicate"),
            refused_stale: counter!(REFUSALS, "reason" => "stale"),
            refused_limit: counter!(REFUSALS, "reason" => "flow_limit"),
            refused_datapath: counter!(REFUSALS, "reason" => "datapath"),
            removed_idle: counter!(REMOVALS, "reason" => "idle"),
            removed_invalid: counter!(REMOVALS, "reason" => "invalid"),
            removed_limit: counter!(REMOVALS, "reason" => "flow_limit"),
            removed_vanished: counter!(REMOVALS, "reason" => "vanished"),
        }
    }
}

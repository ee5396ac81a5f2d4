//! The client's metrics.

use metrics::{Counter, Gauge, counter, describe_counter, describe_gauge, gauge};

const CONNECTED: &str = "troupe_ovsdb_connected";
const PROBLEMS: &str = "troupe_ovsdb_problems";
const TRANSACTIONS: &str = "troupe_ovsdb_transactions_total";

pub struct Metrics {
    pub connected: Gauge,
    pub problems: Gauge,
    pub committed: Counter,
    pub refused: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        describe_gauge!(CONNECTED, "1 while the daemon has the database and its lock.");
        describe_gauge!(PROBLEMS, "Rows that are left out, and settings that have no effect.");
        describe_counter!(TRANSACTIONS, "Writes of status to the database.");
        let metrics = Self {
            connected: gauge!(CONNECTED),
            problems: gauge!(PROBLEMS),
            committed: counter!(TRANSACTIONS, "outcome" => "committed"),
            refused: counter!(TRANSACTIONS, "outcome" => "refused"),
        };
        metrics.connected.set(0);
        metrics
    }
}

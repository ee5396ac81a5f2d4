//! The process-wide counters of OpenFlow connections.

use metrics::{Counter, Gauge, counter, describe_counter, describe_gauge, gauge};

const CONNECTIONS: &str = "troupe_openflow_connections";
const REFUSALS: &str = "troupe_openflow_connection_refusals_total";
const DISCONNECTS: &str = "troupe_openflow_disconnects_total";
const MESSAGES: &str = "troupe_openflow_messages_received_total";
const ERRORS: &str = "troupe_openflow_errors_total";
const PACKET_INS: &str = "troupe_openflow_packet_ins_total";

pub struct Metrics {
    pub connections: Gauge,
    pub refusals: Counter,
    pub silent_peers: Counter,
    pub stuck_peers: Counter,
    pub confused_peers: Counter,
    pub messages: Counter,
    pub errors: Counter,
    pub packet_ins_sent: Counter,
    pub packet_ins_shed: Counter,
    pub packet_ins_unheard: Counter,
}

impl Metrics {
    pub fn register() -> Self {
        describe_gauge!(CONNECTIONS, "Open OpenFlow connections, management clients included.");
        describe_counter!(REFUSALS, "OpenFlow connections closed because a listener had too many.");
        describe_counter!(DISCONNECTS, "OpenFlow connections closed for a fault of the peer.");
        describe_counter!(MESSAGES, "OpenFlow messages received.");
        describe_counter!(ERRORS, "OpenFlow requests that were answered with an error.");
        describe_counter!(PACKET_INS, "Frames bound for controllers, by what became of them.");
        Self {
            connections: gauge!(CONNECTIONS),
            refusals: counter!(REFUSALS),
            silent_peers: counter!(DISCONNECTS, "reason" => "silent"),
            stuck_peers: counter!(DISCONNECTS, "reason" => "stuck"),
            confused_peers: counter!(DISCONNECTS, "reason" => "protocol"),
            messages: counter!(MESSAGES),
            errors: counter!(ERRORS),
            packet_ins_sent: counter!(PACKET_INS, "outcome" => "sent"),
            packet_ins_shed: counter!(PACKET_INS, "outcome" => "shed"),
            packet_ins_unheard: counter!(PACKET_INS, "outcome" => "unheard"),
        }
    }
}

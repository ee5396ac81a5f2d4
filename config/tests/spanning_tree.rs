//! The spanning tree's keys.

use troupe_config::Config;

/// Lines are parted by `|`.
fn read(lines: &str) -> Result<Config, String> {
    let text = format!("[[bridge]]|name = 'br0'|{lines}").replace('|', "\n");
    Config::from_toml(&text).map_err(|error| error.to_string())
}

#[test]
fn what_would_have_no_effect_or_break_the_protocol_is_refused() {
    let port = "rstp_enable = true|[[bridge.port]]|name = 'p1'";
    let bond = "stp_enable = true|[[bridge.bond]]|name = 'b'|members = ['e1', 'e2']";
    for (lines, expected) in [
        ("stp_enable = true|rstp_enable = true", "either this or stp_enable"),
        ("stp_priority = 0", "stp_priority: applies only on a bridge with"),
        ("rstp_enable = true|stp_priority = 1", "multiple of 4096"),
        ("stp_enable = true|stp_hello_time = '1500ms'", "whole seconds from 1s to 10s"),
        ("stp_enable = true|stp_hello_time = '10s'", "stp_max_age: must be at least 22s"),
        ("stp_enable = true|stp_forward_delay = '4s'", "stp_max_age: must be at most 6s"),
        ("[[bridge.port]]|name = 'p1'|stp_admin_edge = true", "applies only on a bridge with"),
        (&format!("{port}|stp_path_cost = 0"), "from 1 to 200000000"),
        (&format!("{port}|stp_port_priority = 8"), "multiple of 16"),
        (&format!("{port}|type = 'internal'|stp_path_cost = 5"), "only with stp_enable = true"),
        (&format!("{port}|type = 'vxlan'|remote_ip = 'flow'|stp_enable = true"), "no part"),
        (&format!("{bond}|mode = 'balance-slb'|stp_enable = true"), "without LACP takes no part"),
    ] {
        let error = read(lines).err().unwrap_or_default();
        assert!(error.contains(expected), "{lines}: {error}");
    }
    assert!(
        read(&format!("{bond}|mode = 'balance-slb'|lacp = 'active'|stp_path_cost = 5")).is_ok()
    );
    assert!(read("stp_enable = true|stp_priority = 1").is_ok());
}

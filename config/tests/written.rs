//! A configuration that is written out reads back the same.

use troupe_config::Config;

/// Every key, none at its default, in the writer's own layout.
const EVERY_KEY: &str = r#"[daemon]
run_dir = "/run/other"
datapath = "kernel"
flow_limit = 5
max_idle = "1s 500ms"
bloom_admission = false
busy_poll = false

[actors]
upcall_handlers = 9
kflow_installers = 2
openflow_threads = 3

[metrics]
listen = "[::1]:1"

[ssl]
private_key = "/a"
certificate = "/b"
ca_cert = "/c"

[[bridge]]
name = "br0"
datapath_id = "ff00000000000001"
hwaddr = "02:00:00:00:00:01"
mac_aging = "5m"
mac_table_size = 10
flood_vlans = [1, 2, "4-6"]
forward_bpdu = true
controllers = ["ssl:[::1]:6653", "ptcp:1:0.0.0.0"]
fail_mode = "secure"
protocols = ["OpenFlow13"]
inactivity_probe = "0s"
max_backoff = "1s"
dp_desc = 'a "quoted" \ name'
controller_rate_limit = 0
controller_burst_limit = 25
stp_enable = true
stp_priority = 1
stp_system_id = "02:00:00:00:00:02"
stp_hello_time = "1s"
stp_max_age = "6s"
stp_forward_delay = "4s"
stp_transmit_hold_count = 3
mcast_snooping_enable = true
mcast_snooping_aging_time = "15s"
mcast_snooping_table_size = 10
mcast_snooping_disable_flood_unregistered = true

[bridge.sflow]
targets = ["192.0.2.1:6343"]
sampling = 2
polling = "0s"
header = 64
agent = "eth0"

[bridge.netflow]
targets = ["[2001:db8::1]:2055"]
active_timeout = "1m"
engine_type = 1
engine_id = 2
add_id_to_interface = true
cache_max_flows = 3

[bridge.ipfix]
targets = ["192.0.2.1:4739"]
sampling = 2
obs_domain_id = 3
obs_point_id = 4
cache_active_timeout = "5s"
cache_max_flows = 6

[[bridge.mirror]]
name = "m1"
select_src_port = ["a"]
select_dst_port = ["a", "br0"]
select_vlan = [7]
output_port = "vx"

[[bridge.mirror]]
name = "m2"
select_all = true
output_vlan = 9

[[bridge.port]]
name = "a"
type = "internal"
ofport = 3
mac = "02:00:00:00:00:03"
mtu_request = 9000
vlan_mode = "native-tagged"
tag = 7
trunks = [8]
stp_enable = true
stp_path_cost = 5
stp_port_priority = 16
stp_admin_edge = true
stp_auto_edge = false
stp_point_to_point = false
mcast_snooping_flood = true
mcast_snooping_flood_reports = true

[[bridge.port]]
name = "vx"
type = "vxlan"
remote_ip = "192.0.2.2"
local_ip = "flow"
key = 42
dst_port = 8472
ttl = 1
tos = 4
df_default = true
csum = true
vlan_mode = "access"

[[bridge.port]]
name = "a-patch-port-with-a-long-name"
type = "patch"
peer = "far"
tag = 5

[[bridge.static_mac]]
mac = "02:00:00:00:00:04"
vlan = 8
port = "a"

[[bridge]]
name = "br1"
inherit_hwaddr = true
enforce_devices = true
rstp_enable = true

[[bridge.bond]]
name = "bond0"
members = ["e1", "e2"]
mode = "balance-slb"
updelay = "1ms"
downdelay = "2ms"
primary = "e2"
hash_basis = 1
rebalance_interval = "0s"
rebalance_min_gap_bps = 1
rebalance_min_gap_percent = 2.0
rebalance_min_ratio_gain = 0.5
learning_packets = false
garp_lock = "1s"
drop_duplicates = true
lacp = "active"
lacp_time = "fast"
lacp_fallback_ab = true
lacp_system_id = "02:00:00:00:00:05"
lacp_system_priority = 1
tag = 3
stp_enable = false

[[bridge.bond.member]]
name = "e1"
ofport = 4
mtu_request = 9000
"#;

#[test]
fn every_key_is_written_as_it_was_read() {
    assert_eq!(Config::from_toml(EVERY_KEY).unwrap().to_toml(), EVERY_KEY);
    assert_eq!(Config::default().to_toml(), "");
}

#[test]
fn the_examples_read_back_equal() {
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap() {
        let text = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        let config = Config::from_toml(&text).unwrap();
        assert_eq!(Config::from_toml(&config.to_toml()), Ok(config));
    }
}

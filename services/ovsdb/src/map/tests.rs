use serde_json::{Value, json};

use super::*;
use crate::fixture::{port, port_reference, replica};

/// What every bridge gets from the schema's defaults.
const BR0: &str = "[[bridge]]\nname = 'br0'\nmac_aging = '5m'\ninherit_hwaddr = true\nenforce_devices = true\ncontroller_rate_limit = 0\n";

fn map_with(mapper: &mut Mapper, root: Value) -> (Config, Vec<String>) {
    let replica = replica(root);
    mapper.follow(&replica, &Vec::from_iter(replica.ids()));
    let (config, findings) = mapper.map(&replica, &Config::default());
    assert_eq!(Config::from_toml(&config.to_toml()).as_ref(), Ok(&config));
    (config, findings.problems.iter().map(|problem| problem.describe(&replica)).collect())
}

#[track_caller]
fn check_root(root: Value, toml: &str, problems: &[&str]) {
    let (config, found) = map_with(&mut Mapper::default(), root);
    assert_eq!(config.to_toml(), Config::from_toml(toml).unwrap().to_toml());
    assert_eq!(found.len(), problems.len(), "{found:#?}");
    for problem in problems {
        assert!(found.iter().any(|it| it.contains(problem)), "no {problem:?} in {found:#?}");
    }
}

#[track_caller]
fn check(mut bridge: Value, toml: &str, problems: &[&str]) {
    bridge["name"] = "br0".into();
    check_root(json!({"bridges": [bridge]}), &format!("{BR0}{toml}"), problems);
}

fn plain(name: &str) -> Value {
    port(name, json!({}), json!({}))
}

fn tunnel(name: &str, options: Value) -> Value {
    port(name, json!({}), json!({"type": "vxlan", "options": options}))
}

#[test]
fn ports_and_vlans() {
    let ports = [
        port("a", json!({"tag": 0}), json!({"ofport_request": 7, "mtu_request": 9000})),
        port(
            "b",
            json!({"tag": 5, "trunks": [6]}),
            json!({"type": "internal", "mac": "02:00:00:00:00:01"}),
        ),
        plain("br0"),
        json!({"name": "c", "vlan_mode": "native-tagged", "tag": 1, "trunks": [2], "interfaces": [{"name": "eth0"}]}),
    ];
    let toml = "port = [
        {name = 'a', tag = 0, ofport = 7, mtu_request = 9000},
        {name = 'b', tag = 5, type = 'internal', mac = '02:00:00:00:00:01'},
        {name = 'br0'},
        {name = 'eth0', vlan_mode = 'native-tagged', tag = 1, trunks = [2]}]";
    check(json!({"ports": ports}), toml, &[r#"Port "b": trunks has no effect"#]);
}

#[test]
fn a_bad_row_is_left_out_and_a_bad_setting_is_only_reported() {
    let ports = [
        port(
            "a",
            json!({"other_config": {"typo": "1"}}),
            json!({"mtu_request": 1, "ingress_policing_rate": 5}),
        ),
        port("b", json!({}), json!({"type": "dpdk"})),
        port("c", json!({"protected": true}), json!({})),
        port("d", json!({"vlan_mode": "dot1q-tunnel"}), json!({})),
        plain("a-name-that-is-too-long"),
        plain("z"),
    ];
    let problems = [
        r#"Port "a": other_config:typo has no effect"#,
        r#"Interface "a": mtu_request has no effect: must be from 68"#,
        r#"Interface "a": ingress_policing_rate has no effect"#,
        r#"Interface "b": left out: type "dpdk" is not supported"#,
        r#"Interface "c": left out: protected"#,
        r#"Interface "d": left out: VLAN mode "dot1q-tunnel" is not supported"#,
        "left out: name: this name has 23 bytes",
    ];
    check(json!({"ports": ports}), "port = [{name = 'a'}, {name = 'z'}]", &problems);
}

#[test]
fn a_bad_bridge_takes_only_its_own_ports_with_it() {
    let bridges = json!([
        {"name": "a", "datapath_type": "other", "ports": [plain("p")]},
        {"name": "a/b"},
        {"name": "br0", "ports": [plain("q")]},
    ]);
    let problems =
        [r#"Bridge "a": left out"#, r#"Bridge "a/b": left out"#, r#""p": left out: its bridge"#];
    check_root(json!({"bridges": bridges}), &format!("{BR0}port = [{{name = 'q'}}]"), &problems);
}

#[test]
fn tunnels_and_patch_ports() {
    let ports = [
        tunnel(
            "a",
            json!({"remote_ip": "192.0.2.1", "key": "0x10", "dst_port": "8472", "tos": "inherit"}),
        ),
        tunnel(
            "b",
            json!({"remote_ip": "flow", "in_key": "flow", "out_key": "flow", "df_default": "false"}),
        ),
        tunnel("c", json!({"remote_ip": "192.0.2.1", "psk": "secret"})),
        tunnel("d", json!({"remote_ip": "192.0.2.1", "in_key": "1"})),
        tunnel("e", json!({})),
        port(
            "patch-with-a-long-name",
            json!({}),
            json!({"type": "patch", "options": {"peer": "far"}}),
        ),
    ];
    let toml = "port = [
        {name = 'a', type = 'vxlan', remote_ip = '192.0.2.1', key = 16, dst_port = 8472, df_default = true},
        {name = 'b', type = 'vxlan', remote_ip = 'flow', key = 'flow'},
        {name = 'patch-with-a-long-name', type = 'patch', peer = 'far'}]";
    let problems =
        ["tos=inherit has no effect", "left out: options:psk", "in_key", "needs options:remote_ip"];
    check(json!({"ports": ports}), toml, &problems);
}

#[test]
fn the_newcomer_loses_a_conflict_whichever_bridge_it_is_on() {
    let vxlan = |name| tunnel(name, json!({"remote_ip": "192.0.2.1"}));
    let numbered = |name| port(name, json!({}), json!({"ofport_request": 5}));
    let root = |first, second| json!({"bridges": [{"name": "br0", "ports": first}, {"name": "br1", "ports": second}]});
    let mapper = &mut Mapper::default();
    let (before, _) = map_with(mapper, root(vec![numbered("y")], vec![vxlan("z")]));
    for _ in 0..2 {
        let (config, problems) = map_with(
            mapper,
            root(vec![numbered("y"), numbered("a"), vxlan("b")], vec![vxlan("z")]),
        );
        assert_eq!(config.bridges[1], before.bridges[1]);
        let ports = Vec::from_iter(config.bridges[0].ports.iter().map(|it| (&*it.name, it.ofport)));
        assert_eq!((ports, problems.len()), (vec![("y", Some(5)), ("a", None)], 2));
    }
    let (config, problems) = map_with(mapper, root(vec![numbered("a"), vxlan("b")], vec![]));
    assert_eq!((config.bridges[0].ports[0].ofport, problems), (Some(5), vec![]));
}

#[test]
fn bonds() {
    let other_config = json!({"lacp-time": "fast", "bond-rebalance-interval": "5", "bond-primary": "e9",
        "lacp-fallback-ab": "true", "bond-detect-mode": "miimon"});
    let members = json!([{"name": "e1", "ofport_request": 3, "mtu_request": 9000}, {"name": "e2"}, {"name": "e3", "type": "internal"}]);
    let ports = json!([
        {"name": "a", "bond_mode": "balance-slb", "lacp": "active", "bond_updelay": 200, "other_config": other_config, "interfaces": members},
        {"name": "b", "bond_mode": "balance-tcp", "interfaces": [{"name": "f1"}, {"name": "f2"}]},
        port("g", json!({"lacp": "passive"}), json!({})),
    ]);
    let toml = "[[bridge.bond]]
        name = 'a'\nmembers = ['e1', 'e2']\nmode = 'balance-slb'\nlacp = 'active'\nupdelay = '200ms'
        lacp_time = 'fast'\nrebalance_interval = '1s'\nlacp_fallback_ab = true
        member = [{name = 'e1', ofport = 3, mtu_request = 9000}]
        [[bridge.bond]]\nname = 'g-bond'\nmembers = ['g']\nlacp = 'passive'";
    let problems = [
        "bond-primary has no effect",
        "bond-detect-mode has no effect",
        r#""e3": left out: a bond's members are system devices"#,
        r#""f1": left out: mode: balance-tcp needs LACP"#,
        r#""f2": left out"#,
        "flood_vlans has no effect",
    ];
    check(json!({"ports": ports, "flood_vlans": [4]}), toml, &problems);
}

#[test]
fn controllers() {
    let controllers = json!([
        {"target": "ptcp:6654", "max_backoff": 3000},
        {"target": "tcp:192.0.2.1", "max_backoff": 2000, "inactivity_probe": 0},
        {"target": "ssl:127.0.0.1"},
        {"target": "udp:1"},
    ]);
    let bridge = json!({"controller": controllers, "fail_mode": "secure", "protocols": ["OpenFlow13", "OpenFlow15"],
        "other_config": {"datapath-id": "0000000000000010", "dp-desc": "edge"}});
    let toml = "controllers = ['tcp:192.0.2.1', 'ptcp:6654:0.0.0.0']\nfail_mode = 'secure'\ndp_desc = 'edge'
        protocols = ['OpenFlow13']\nmax_backoff = '2s'\ninactivity_probe = '0s'\ndatapath_id = '0x10'";
    let problems = [
        r#""ptcp:6654": max_backoff has no effect"#,
        "in-band control is not supported",
        r#""ssl:127.0.0.1": left out"#,
        r#""udp:1": left out"#,
        "protocols=OpenFlow15 has no effect",
    ];
    check(bridge, toml, &problems);
}

#[test]
fn daemon_settings_and_ssl() {
    let other_config = json!({"flow-limit": "10", "max-idle": "500", "n-revalidator-threads": "2",
        "n-handler-threads": "999", "dpdk-init": "true", "hw-offload": "false"});
    let root = json!({"other_config": other_config, "ssl": [{"private_key": "/a", "certificate": "/b", "ca_cert": "/c"}]});
    let toml = "daemon = {flow_limit = 10, max_idle = '500ms'}\nactors = {kflow_installers = 2}
        ssl = {private_key = '/a', certificate = '/b', ca_cert = '/c'}";
    check_root(root, toml, &["n-handler-threads has no effect", "dpdk-init has no effect"]);
}

#[test]
fn a_tree_runs_despite_bad_timers_and_only_its_own_keys_count() {
    let keys = json!({"stp-path-cost": "1", "rstp-path-cost": "2", "rstp-port-admin-edge": "true", "mcast-snooping-flood": "true"});
    let bridge = json!({"rstp_enable": true, "mcast_snooping_enable": true,
        "other_config": {"rstp-priority": "4097", "rstp-max-age": "39", "stp-priority": "1", "mcast-snooping-aging-time": "1"},
        "ports": [port("a", json!({"other_config": keys}), json!({})), {"name": "b", "interfaces": [{"name": "e1"}, {"name": "e2"}]}]});
    let toml = "rstp_enable = true\nstp_priority = 4096\nstp_max_age = '39s'\nstp_forward_delay = '21s'\nmcast_snooping_enable = true\nmcast_snooping_aging_time = '15s'
        port = [{name = 'a', stp_path_cost = 2, stp_admin_edge = true, mcast_snooping_flood = true}]
        bond = [{name = 'b', members = ['e1', 'e2'], stp_enable = false}]";
    check(bridge, toml, &["rstp-forward-delay is 21, not 15"]);
}

#[test]
fn mirrors_and_flow_export() {
    let bridge = json!({"ports": [plain("a"), plain("b")],
        "mirrors": [
            {"name": "m", "select_src_port": port_reference("a"), "output_port": port_reference("b"), "snaplen": 64},
            {"name": "n", "select_all": true}],
        "sflow": [{"targets": ["192.0.2.1", "collector:1"], "sampling": 64, "header": 512}],
        "netflow": [{"targets": ["192.0.2.1:9"], "active_timeout": -1}],
        "ipfix": [{"targets": ["192.0.2.1:9"], "obs_domain_id": 3}]});
    let toml = "port = [{name = 'a'}, {name = 'b'}]
        mirror = [{name = 'm', select_src_port = ['a'], output_port = 'b'}]
        sflow = {targets = ['192.0.2.1'], sampling = 64}
        netflow = {targets = ['192.0.2.1:9'], active_timeout = '24h'}
        ipfix = {targets = ['192.0.2.1:9'], obs_domain_id = 3, cache_max_flows = 0}";
    check(
        bridge,
        toml,
        &[
            "snaplen has no effect",
            r#"Mirror "n": left out"#,
            "a target has no effect",
            "header has no effect",
        ],
    );
}

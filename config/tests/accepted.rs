//! Files that must be read, and the values that they must give.

use std::path::Path;
use std::time::Duration;

use troupe_config::*;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::openflow::OpenFlowVersion;

const EVERY_KEY: &str = r#"
[daemon]
run_dir = "state"
datapath = "Userspace"
flow_limit = 1_000
max_idle = "1.5S"
bloom_admission = false
busy_poll = false

[actors]
upcall_handlers = 3
kflow_installers = 2
openflow_threads = 5

[metrics]
listen = "OFF"

[ssl]
private_key = "key.pem"
certificate = "/etc/cert.pem"
ca_cert = "ca.pem"

[[bridge]] # Zürich
name = "br0"
datapath_id = "00000000000000Ab"
hwaddr = "02-00-00-00-00-0A"
mac_aging = "5m"
mac_table_size = 10
flood_vlans = [7]
forward_bpdu = true
controllers = ["SSL:[::1]", "ptcp:"]
fail_mode = "SECURE"
protocols = ["openflow14", "OpenFlow10"]
inactivity_probe = "0s"
max_backoff = "2s"
controller_rate_limit = 100
controller_burst_limit = 25

[[bridge.port]]
name = "br0"
tag = 9

[[bridge.port]]
name = "vm1"
type = " Tap "
ofport = 4
mac = "02:00:00:00:00:01"
mtu_request = 9000
vlan_mode = "Native_Untagged"
tag = 10
trunks = ["21 - 23", 20, "22-24"]

[[bridge.bond]]
name = "bond0"
members = ["eth1", "eth2"]
mode = "Balance-TCP"
updelay = "200ms"
lacp = "passive"
lacp_time = "fast"
rebalance_min_gap_percent = 5

[[bridge.static_mac]]
mac = "02:00:00:00:00:02"
port = "vm1"
"#;

#[test]
fn every_key_reaches_its_setting() {
    let config = Config::from_toml(EVERY_KEY).unwrap();
    let daemon = DaemonSettings {
        run_dir: "state".into(),
        datapath: DatapathChoice::Userspace,
        flow_limit: 1000,
        max_idle: Duration::from_millis(1500),
        bloom_admission: false,
        busy_poll: false,
    };
    assert_eq!(config.daemon, daemon);
    let actors = ActorCounts { upcall_handlers: 3, kflow_installers: 2, openflow_threads: 5 };
    assert_eq!((config.actors, config.metrics), (actors, MetricsListen::Off));

    let bridge = &config.bridges[0];
    let mac = |last| MacAddr([2, 0, 0, 0, 0, last]);
    let settings = BridgeSettings {
        features: Default::default(),
        datapath_id: Some(0xab),
        hwaddr: Some(mac(10)),
        inherit_hwaddr: false,
        enforce_devices: false,
        mac_aging: Duration::from_secs(300),
        mac_table_size: 10,
        flood_vlans: [7].into(),
        forward_bpdu: true,
        static_macs: vec![StaticMac { mac: mac(2), vlan: 10, port: "vm1".into() }],
        openflow: OpenFlowSettings {
            controllers: vec![
                ControllerTarget::Ssl { host: "::1".into(), port: 6653 },
                ControllerTarget::ListenTcp("127.0.0.1:6653".parse().unwrap()),
            ],
            fail_mode: FailMode::Secure,
            protocols: vec![OpenFlowVersion::V1_0, OpenFlowVersion::V1_4],
            inactivity_probe: Duration::ZERO,
            max_backoff: Duration::from_secs(2),
            controller_rate_limit: 100,
            controller_burst_limit: 25,
            dp_desc: None,
        },
    };
    assert_eq!(bridge.settings, settings);

    let own = PortConfig {
        vlan: VlanConfig { mode: VlanMode::Access, tag: 9, trunks: [].into() },
        ..PortConfig::new("br0", PortType::Internal)
    };
    let vm1 = PortConfig {
        ofport: Some(4),
        mac: Some(mac(1)),
        mtu_request: Some(9000),
        vlan: VlanConfig { mode: VlanMode::NativeUntagged, tag: 10, trunks: (20..=24).collect() },
        ..PortConfig::new("vm1", PortType::Tap)
    };
    assert_eq!(bridge.ports, [own, vm1]);

    let bond = BondSettings {
        mode: BondMode::BalanceTcp,
        updelay: Duration::from_millis(200),
        lacp: LacpMode::Passive,
        lacp_time: LacpTime::Fast,
        rebalance: RebalanceSettings { min_gap_percent: 5.0, ..RebalanceSettings::default() },
        ..BondSettings::default()
    };
    assert_eq!(bridge.bonds[0].settings, bond);
    assert_eq!(bridge.bonds[0].members, ["eth1", "eth2"]);
}

#[test]
fn encodings_and_line_endings_give_the_same_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("troupe.toml");
    let read = |bytes: Vec<u8>| {
        std::fs::write(&path, bytes).unwrap();
        load(&path, &Overrides::default()).unwrap()
    };
    let plain = read(EVERY_KEY.into());
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = mark.to_owned() + &EVERY_KEY.replace('\n', ending);
            assert_eq!(read(text.encode_utf16().flat_map(u16::to_le_bytes).collect()), plain);
            assert_eq!(read(text.encode_utf16().flat_map(u16::to_be_bytes).collect()), plain);
            assert_eq!(read(text.into()), plain);
        }
    }
    let ssl = plain.ssl.unwrap();
    assert_eq!(ssl.private_key, folder.path().join("key.pem"));
    assert_eq!(ssl.certificate, Path::new("/etc/cert.pem"));
}

#[test]
fn flags_override_the_examples_and_the_short_form_equals_its_file() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let flags = Overrides {
        run_dir: Some("/tmp/A".into()),
        datapath: Some(DatapathChoice::Kernel),
        ..Overrides::default()
    };
    for entry in examples.read_dir().unwrap() {
        let daemon = load(&entry.unwrap().path(), &flags).unwrap().daemon;
        assert_eq!((daemon.run_dir, daemon.datapath), ("/tmp/A".into(), DatapathChoice::Kernel));
    }
    let short = Config::from_interfaces(&["eth1".into(), "eth2".into()], &[], &flags);
    assert_eq!(short.unwrap(), load(&examples.join("switch.toml"), &flags).unwrap());
}

#[test]
fn controller_targets_print_in_a_form_that_reads_back() {
    for (written, printed) in [
        ("tcp:192.0.2.1", "tcp:192.0.2.1:6653"),
        ("TCP:Ctl.example:1", "tcp:ctl.example:1"),
        ("ssl:[2001:db8::1]:9", "ssl:[2001:db8::1]:9"),
        ("ptcp:6634", "ptcp:6634:127.0.0.1"),
        ("pssl::[::]", "pssl:6653:[::]"),
        ("unix:/run/A:b", "unix:/run/A:b"),
        ("punix:x", "punix:x"),
    ] {
        let target: ControllerTarget = written.parse().unwrap();
        assert_eq!(target.to_string(), printed);
        assert_eq!(printed.parse(), Ok(target));
    }
}

#[test]
fn the_limit_on_names_is_reached_and_holds() {
    let mut names: Vec<String> = (1..16_000).map(|index| format!("p{index}")).collect();
    let build = |names: &[String]| Config::from_interfaces(names, &[], &Overrides::default());
    assert_eq!(build(&names).unwrap().bridges[0].ports.len(), 15_999);
    names.push("last".into());
    assert!(build(&names).unwrap_err().to_string().contains("limit of 16000"));
}

proptest::proptest! {
    #[test]
    fn a_damaged_file_is_read_or_refused_with_a_line(
        start in 0..EVERY_KEY.len(), length in 0..8_usize, insert in r#"[-\[\]"=.:\n0-9a-zé]{0,6}"#,
    ) {
        let mut text: Vec<char> = EVERY_KEY.chars().collect();
        text.splice(start.min(text.len())..(start + length).min(text.len()), insert.chars());
        if let Err(error) = Config::from_toml(&String::from_iter(text)) {
            proptest::prop_assert!(error.line().is_some(), "{error}");
        }
    }
}

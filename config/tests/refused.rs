//! Files that must be refused, and what the message must say.

use troupe_config::{Config, Overrides, load};

const BRIDGE: &str = "[[bridge]]\nname = 'br0'\n";
const PORT: &str = "[[bridge]]\nname = 'br0'\n[[bridge.port]]\nname = 'p1'\n";
const BOND: &str =
    "[[bridge]]\nname = 'br0'\n[[bridge.bond]]\nname = 'b'\nmembers = ['e1', 'e2']\n";

/// Each case adds lines to `start`, parted by `|`, and the last of them is at fault.
#[track_caller]
fn assert_refused(start: &str, cases: &[(&str, &str)]) {
    for (lines, expected) in cases {
        let text = start.to_owned() + &lines.replace('|', "\n");
        let Err(error) = Config::from_toml(&text) else { panic!("accepted:\n{text}") };
        assert!(error.to_string().contains(expected), "{error}\nlacks: {expected}");
        assert_eq!(error.line(), Some(text.lines().count()), "{error}");
    }
}

#[test]
fn unknown_keys_get_the_nearest_spelling() {
    assert_refused(
        "",
        &[
            ("[deamon]", r#"deamon: unknown key; did you mean "daemon"?"#),
            ("[[bridges]]", r#"did you mean "bridge"?"#),
            ("[bridge]", "[[double brackets]]"),
            ("[[bridge]]|nmae = 'x'", r#"bridge.nmae: unknown key; did you mean "name"?"#),
            ("[[bridge]]", "bridge.name: this key is required"),
            ("[daemon]|Run-Dir = 'x'", r#"did you mean "run_dir"?"#),
            ("[metrics]|zzz = 1", "the keys here are listen"),
        ],
    );
    assert_refused(
        PORT,
        &[
            ("trunk = [1]", r#"line 5: bridge "br0": port "p1": trunk: unknown key; did you mean"#),
            ("mac_aging = '1s'", "it belongs directly under [[bridge]]"),
        ],
    );
    assert_refused(BOND, &[("bond_mode = 'x'", r#"did you mean "mode"?"#)]);
}

#[test]
fn types_are_strict() {
    assert_refused(
        PORT,
        &[
            ("tag = 10.6", "tag: expected an integer, found the fraction 10.6"),
            ("tag = true", "expected an integer, found true"),
            ("tag = '10'", r#"found the string "10""#),
            ("tag = -3", "-3 is negative"),
            ("tag = 70000", "70000 is too large"),
            ("trunks = [|1,|'9-5']", "trunks: expected a VLAN from 0 to 4095"),
            ("trunks = 5", "expected a list"),
            ("type = 'interal'", r#"did you mean "internal"?"#),
            ("type = 'ERSPAN'", r#"port type "erspan" is not supported"#),
            ("remote_ip = '192.0.2.2'", r#"applies only with type = "vxlan""#),
            ("type = 'vxlan'|remote_ip = '192.0.2.2'|key = 16777216", "must be from 0 to 16777215"),
            ("type = 'gre'|remote_ip = '192.0.2.2'|dst_port = 1", "GRE has no UDP port"),
            ("type = 'geneve'|remote_ip = '192.0.2.2'|local_ip = '::2'", "runs over IPv4"),
            ("peer = 'x'", r#"applies only with type = "patch""#),
            ("type = \u{201c}tap\u{201d}", "a typographic quote"),
            ("name = 'again'", "duplicate key"),
        ],
    );
    assert_refused(
        BRIDGE,
        &[
            ("mac_aging = 60", "a duration with its unit"),
            ("mac_aging = '60'", "a duration with its unit"),
            ("forward_bpdu = 'yes'", "true or false"),
            ("datapath_id = '10'", "16 hex digits"),
            ("protocols = ['OpenFlow12']", r#""OpenFlow12" is not supported"#),
            ("controllers = ['127.0.0.1:6653']", "no known method"),
            ("controllers = ['tcp:::1']", "needs brackets"),
            ("controllers = ['tcp:1.2.3.999']", "neither a name nor an IP address"),
            ("controllers = ['ptcp:127.0.0.1:6653']", "its port is not a number"),
        ],
    );
}

#[test]
fn ranges_and_conflicts() {
    assert_refused(
        BRIDGE,
        &[
            ("[actors]|upcall_handlers = 0", "actors.upcall_handlers: must be from 1 to 64"),
            ("mac_aging = '2days'", "must be from 1s to 1day"),
            ("hwaddr = '01:00:00:00:00:01'", "multicast"),
            ("controllers = ['ssl:a']", "needs an [ssl] table"),
            ("controllers = ['tcp:a',|'tcp:A:6653']", "listed twice"),
            ("controllers = ['ptcp:']|[[bridge]]|name = 'b'|controllers = ['ptcp:']", "another"),
            ("datapath_id = '0x1'|[[bridge]]|name = 'b'|datapath_id = '0x01'", "has the same"),
            ("[[bridge]]|name = 'br0'", "already a bridge"),
            ("[[bridge]]|name = '0123456789abcdef'", "16 bytes, and the limit is 15"),
            ("[[bridge]]|name = '../x'", "holds '/'"),
            ("[[bridge.port]]|name = 'br0'|type = 'system'", "is internal, not system"),
            ("[[bridge.port]]|name = 'br0'|ofport = 1", "always LOCAL"),
            (
                "flood_vlans = [1]|[[bridge.bond]]|name = 'b'|members = ['e']|mode = 'balance-slb'",
                "flood_vlans",
            ),
        ],
    );
    assert_refused(
        PORT,
        &[
            ("tag = 4096", "must be from 0 to 4095"),
            ("tag = 1|trunks = [2]", "an access port has a tag and no trunks"),
            ("vlan_mode = 'trunk'|tag = 1", "a trunk has trunks and no tag"),
            ("mac = '02:00:00:00:00:01'", "this is a system port"),
            ("type = 'dummy'|mtu_request = 1500", "no device"),
            ("ofport = 1|[[bridge.port]]|name = 'p2'|ofport = 1", r#"port "p1" already has 1"#),
            ("[[bridge.bond]]|name = 'b'|members = ['p1']", r#"already a port of bridge "br0""#),
            ("[[bridge.static_mac]]|mac = '2:0:0:0:0:1'|port = 'p2'", "no port or bond named"),
            ("tag = 1|[[bridge.static_mac]]|mac = '2:0:0:0:0:1'|port = 'p1'|vlan = 2", "carry"),
        ],
    );
    assert_refused(
        BOND,
        &[
            ("mode = 'balance-tcp'", "needs LACP"),
            ("primary = 'e3'", "not one of the members"),
            ("lacp_time = 'fast'", "lacp_time: needs lacp"),
            ("hash_basis = 1", "hash_basis: needs mode"),
            ("mode = 'balance-slb'|rebalance_min_gap_percent = nan", "not NaN"),
            ("[[bridge.bond]]|name = 'c'|members = ['e2']", r#"already a member of bond "b""#),
        ],
    );
}

#[test]
fn unreadable_files_are_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("troupe.toml");
    let message = || load(&path, &Overrides::default()).unwrap_err().to_string();
    assert!(message().contains("troupe.toml: cannot read the file: No such file"));
    for (bytes, expected) in [
        (&b"\n# Z\xfcrich"[..], "troupe.toml:2: this line is not UTF-8"),
        (b"\xff\xfe\0\0#\0\0\0", "UTF-32"),
        (b"\xff\xfe#\0\n", "UTF-16 but is damaged"),
        (b"\xef\xbb\xbf\r\n[daemon]\r\nflow_limit = 1.5\r\n", "troupe.toml:3: daemon.flow_limit: "),
        (&vec![b'\n'; (16 << 20) + 1], "limit of 16 MiB"),
    ] {
        std::fs::write(&path, bytes).unwrap();
        assert!(message().contains(expected), "{}", message());
    }
}

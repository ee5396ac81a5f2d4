use super::*;

const FILE: &str = r#"# The lab's switch.

[[bridge]]
name = "br0"   # the only one

# Guests.

# The web server.
[[bridge.port]]
name = "vm1"

[[bridge.bond]]
name = "bond0"
members = ["eth1", "eth2"]

# The database.
[[bridge.port]]
name = "vm2"

[[bridge.static_mac]]
mac = "02:00:00:00:00:01"
port = "vm2"
"#;

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(str::to_owned).collect()
}

fn add_port(name: &str, settings: &str) -> Change {
    Change::AddPort { bridge: "br0".into(), name: name.into(), settings: words(settings) }
}

fn add_bridge(settings: &str) -> Change {
    Change::AddBridge { name: "br1".into(), settings: words(settings) }
}

fn removal(kind: Kind, name: &str) -> Change {
    Change::Remove { kind, name: name.into(), if_exists: false }
}

#[test]
fn adding_then_removing_leaves_every_byte() {
    let windows = format!("\u{feff}{}", FILE.replace('\n', "\r\n"));
    let inline = "bridge = [{ name = \"br0\", port = [{ name = \"vm1\" }] }] # terse\n";
    let mixed = "[[bridge]]\nname = \"br0\"\nport = [{ name = \"vm1\" }]\n";
    let bond = Change::AddBond {
        bridge: "br0".into(),
        name: "new".into(),
        members: words("1 2"),
        settings: words("mode=balance-slb primary=2 updelay=1s lacp_fallback_ab=false"),
    };
    for (addition, removal) in [
        (add_port("a\"b", "trunks=10,20-29"), removal(Kind::Port, "a\"b")),
        (add_bridge("datapath_id=0x1f controllers=tcp:[::1]:6653"), removal(Kind::Bridge, "br1")),
        (bond, removal(Kind::Bond, "new")),
    ] {
        for file in [FILE, &windows, mixed] {
            let longer = edited(file, &addition).unwrap();
            assert!(longer.len() > file.len());
            assert_eq!(edited(&longer, &removal).unwrap(), file);
        }
        assert!(edited(inline, &addition).unwrap().ends_with("# terse\n"));
    }
}

#[test]
fn values_get_the_types_of_their_keys() {
    let text = edited(FILE, &add_port("vm3", "type=internal ofport=7 trunks=10,20-29")).unwrap();
    let table = "[[bridge.port]]\nname = \"vm3\"\ntype = \"internal\"\nofport = 7\n";
    assert!(text.contains(&format!("{table}trunks = [10, \"20-29\"]\n")), "{text}");
}

#[test]
fn a_removal_takes_only_its_own_comment() {
    let text = edited(FILE, &removal(Kind::Port, "vm1")).unwrap();
    assert_eq!(text, FILE.replace("# The web server.\n[[bridge.port]]\nname = \"vm1\"\n\n", ""));
    assert_eq!(edited(FILE, &removal(Kind::Bridge, "br0")).unwrap(), "# The lab's switch.\n");
}

#[test]
fn a_port_takes_its_static_addresses_with_it() {
    let text = edited(FILE, &removal(Kind::Port, "vm2")).unwrap();
    assert_eq!(text, FILE.split("\n# The database").next().unwrap());
}

#[test]
fn mirrors_forget_a_port_and_end_without_one() {
    let mirror = |name, ports, output| {
        format!("\n[[bridge.mirror]]\nname = {name:?}\nselect_src_port = {ports}\n{output}\n")
    };
    let file = FILE.to_owned()
        + &mirror("both", r#"["vm1", "vm2"]"#, "output_vlan = 9")
        + &mirror("only", r#"["vm1"]"#, "output_vlan = 9")
        + &mirror("into", r#"["vm2"]"#, r#"output_port = "vm1""#);
    let removal = removal(Kind::Port, "vm1");
    let expected =
        edited(FILE, &removal).unwrap() + &mirror("both", r#"["vm2"]"#, "output_vlan = 9");
    assert_eq!(edited(&file, &removal).unwrap(), expected);
}

#[test]
fn a_new_bridge_comes_after_everything_else() {
    let file = format!("{FILE}# tag = 10\n");
    assert_eq!(edited(&file, &add_bridge("")).unwrap(), file + "\n[[bridge]]\nname = \"br1\"\n");
}

#[test]
fn the_file_may_differ_from_the_daemon() {
    assert_eq!(edited(FILE, &removal(Kind::Port, "absent")).unwrap(), FILE);
    let text = edited(FILE, &add_port("vm1", "tag=5")).unwrap();
    assert_eq!((text.matches("\"vm1\"").count(), text.contains("tag = 5")), (1, true));
    let error = edited("", &add_port("vm1", "")).unwrap_err().to_string();
    assert!(error.contains("no bridge \"br0\""), "{error}");
}

#[test]
fn bad_settings_are_named() {
    for (settings, complaint) in [
        ("vlan_mod=trunk", "\"vlan_mode\""),
        ("tag", "not KEY=VALUE"),
        ("tag=1 tag=2", "given twice"),
        ("tag=5000", "4095"),
        ("name=x", "given twice"),
    ] {
        let error = edited(FILE, &add_port("vm3", settings)).unwrap_err().to_string();
        assert!(error.contains(complaint), "{settings}: {error}");
    }
}

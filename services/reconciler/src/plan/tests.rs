use troupe_vocabulary::flow::{Change, Dependency};

use super::*;
use crate::changes::between;

fn config(ports: &[&str]) -> Config {
    let ports: String = ports.iter().map(|port| format!("[[bridge.port]]\n{port}\n")).collect();
    Config::from_toml(&format!("[[bridge]]\nname = 'br0'\n{ports}")).unwrap()
}

fn first_plan(planner: &Planner, config: &Config, earlier: &Numbering) -> Topology {
    let past = Previous { topology: &Topology::default(), config: &Config::default(), earlier };
    planner.plan(config, past, &Links::default())
}

fn plans(before: &[&str], after: &[&str]) -> (Topology, Topology) {
    let (planner, none) = (Planner::new(Vec::new()), Numbering::default());
    let first = first_plan(&planner, &config(before), &none);
    let past = Previous { topology: &first, config: &config(before), earlier: &none };
    let second = planner.plan(&config(after), past, &Links::default());
    (first, second)
}

fn ofports(topology: &Topology, names: &[&str]) -> Vec<u32> {
    names.iter().map(|name| topology.iface_named(name).unwrap().ofport).collect()
}

#[test]
fn the_same_configuration_changes_nothing() {
    let ports = ["name = 'a'", "name = 'b'\ntag = 7"];
    let (first, second) = plans(&ports, &ports);
    assert_eq!(between(&first, &second), []);
    assert_eq!(ofports(&second, &["br0", "a", "b"]), [OFPORT_LOCAL, 1, 2]);
}

#[test]
fn a_changed_port_touches_itself_and_floods_only() {
    let (first, second) =
        plans(&["name = 'a'", "name = 'b'"], &["name = 'a'", "name = 'b'\ntag = 7"]);
    let port = second.port_named("b").unwrap();
    let expected = [Dependency::PortSet(port.bridge), Dependency::Port(port.id)];
    assert_eq!(between(&first, &second), expected.map(Change::Of));
}

#[test]
fn a_leaving_port_keeps_its_numbers_from_a_newcomer() {
    let (first, second) = plans(&["name = 'a'", "name = 'b'"], &["name = 'c'", "name = 'b'"]);
    assert_eq!(ofports(&second, &["b", "c"]), [2, 3]);
    assert!(!first.ifaces.contains_key(&second.iface_named("c").unwrap().id));
}

#[test]
fn a_configured_number_displaces_an_automatic_one() {
    let (_, second) = plans(&["name = 'a'"], &["name = 'a'", "name = 'b'\nofport = 1"]);
    assert_eq!(ofports(&second, &["a", "b"]), [2, 1]);
}

#[test]
fn numbers_rise_and_start_again_only_at_the_top() {
    let (planner, earlier, links) =
        (Planner::new(Vec::new()), &Numbering::default(), Links::default());
    let (mut topology, mut before) = (Topology::default(), Config::default());
    let mut plan = |port: &[&str]| {
        let past = Previous { topology: &topology, config: &before, earlier };
        (topology, before) = (planner.plan(&config(port), past, &links), config(port));
        topology.iface_named("a").map(|iface| iface.ofport)
    };
    let (free, fixed) = (["name = 'a'"], ["name = 'a'\nofport = 32766"]);
    let numbers = [free, free, fixed, free, free, free].map(|port| plan(&[]).or(plan(&port)));
    assert_eq!(numbers, [1, 2, 32766, 32767, 1, 2].map(Some));
}

#[test]
fn numbers_of_an_earlier_run_come_back() {
    let mut earlier = Numbering::default();
    earlier.ofports.insert("b".into(), 9);
    earlier.ifaces.extend([("b".into(), IfaceId(1)), ("gone".into(), IfaceId(2))]);
    let config = config(&["name = 'a'", "name = 'b'"]);
    let topology = first_plan(&Planner::new(Vec::new()), &config, &earlier);
    assert_eq!(ofports(&topology, &["a", "b"]), [10, 9]);
    let ids = ["br0", "a", "b"].map(|name| topology.iface_named(name).unwrap().id.0);
    assert_eq!(ids, [3, 4, 1]);
}

#[test]
fn a_bond_of_one_member_is_an_ordinary_port() {
    let text = "[[bridge]]\nname = 'br0'\n[[bridge.bond]]\nname = 'b'\nmembers = ['a']\n";
    let config = Config::from_toml(text).unwrap();
    let topology = first_plan(&Planner::new(Vec::new()), &config, &Numbering::default());
    assert_eq!(topology.port_named("b").unwrap().bond, None);
    assert_eq!(topology.bridge_named("br0").unwrap().bonds, []);
}

#[test]
fn a_bridge_inherits_the_lowest_factory_address() {
    let mut config = config(&["name = 'a'", "name = 'b'", "name = 'c'"]);
    config.bridges[0].settings.inherit_hwaddr = true;
    let mut links = Links::default();
    let devices = [("a", 0x0400_0000_0002), ("b", 0x0400_0000_0001), ("c", 2 << 40), ("other", 1)];
    for (ifindex, (name, mac)) in (1..).zip(devices) {
        let link = Link { ifindex, mac: MacAddr::from_u64(mac), ..Link::default() };
        links.apply(crate::links::report(name, link));
    }
    let (topology, earlier) = (&Topology::default(), &Numbering::default());
    let past = Previous { topology, config: &Config::default(), earlier };
    let topology = Planner::new(Vec::new()).plan(&config, past, &links);
    assert_eq!(topology.bridge_named("br0").unwrap().datapath_id, 0x0400_0000_0001);
}

/// For each of six names: its bridge (or none), its kind, and the number that it asks for.
fn two_bridges(choices: &[(usize, u8, u16)]) -> Config {
    let mut bridges = [0, 1].map(|n| format!("[[bridge]]\nname = 'br{n}'\n"));
    for (n, &(bridge, kind, ofport)) in choices.iter().enumerate() {
        let ofport =
            if (1..5).contains(&ofport) { format!("ofport = {ofport}") } else { String::new() };
        let keys = match kind {
            0 => {
                format!("bond]]\nname = 'b{n}'\nmembers = ['p{n}', 'q{n}']\n[[bridge.bond.member]]")
            }
            1 => format!("port]]\ntype = 'patch'\npeer = 'p{}'", n ^ 1),
            2 => format!("port]]\ntype = 'vxlan'\nremote_ip = '192.0.2.{}'", n + 1),
            3 => "port]]\ntag = 3".to_owned(),
            _ => "port]]".to_owned(),
        };
        if let Some(text) = bridges.get_mut(bridge) {
            *text += &format!("[[bridge.{keys}\nname = 'p{n}'\n{ofport}\n");
        }
    }
    Config::from_toml(&bridges.concat()).unwrap_or_default()
}

proptest::proptest! {
    #[test]
    fn planning_the_difference_equals_planning_everything(
        mut choices in proptest::collection::vec((0..3usize, 0..6u8, 0..20u16), 6),
        edits in proptest::collection::vec((0..6usize, (0..3usize, 0..6u8, 0..9u16)), 1..8),
    ) {
        let (planner, earlier, links) = (Planner::new(Vec::new()), &Numbering::default(), Links::default());
        let mut before = two_bridges(&choices);
        let mut topology = first_plan(&planner, &before, earlier);
        for (index, choice) in edits {
            choices[index] = choice;
            let config = two_bridges(&choices);
            let twin = Planner { next_id: Arc::new(planner.next_id.load(Relaxed).into()), ..planner.clone() };
            let past = Previous { topology: &topology, config: &before, earlier };
            let whole = twin.plan(&config, Previous { config: &Config::default(), ..past }, &links);
            (topology, before) = (planner.plan(&config, past, &links), config);
            let summary = |it: &Topology| {
                let ifaces = it.ifaces.values().map(|it| (it.id, it.port, it.ofport, it.kind.clone()));
                let links = (it.tunnels.clone(), it.patch_peers.clone());
                (it.bridges.clone(), it.ports.clone(), ifaces.collect::<Vec<_>>(), links)
            };
            assert_eq!(summary(&topology), summary(&whole));
        }
    }
}

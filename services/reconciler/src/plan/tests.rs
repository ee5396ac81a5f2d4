use troupe_messages::flow::{Change, Dependency};

use super::*;
use crate::changes::between;

fn config(ports: &[&str]) -> Config {
    let ports: String = ports.iter().map(|port| format!("[[bridge.port]]\n{port}\n")).collect();
    Config::from_toml(&format!("[[bridge]]\nname = 'br0'\n{ports}")).unwrap()
}

fn plans(before: &[&str], after: &[&str]) -> (Topology, Topology) {
    let (planner, none) = (Planner::new(Vec::new()), Numbering::default());
    let first = planner.plan(&config(before), &Topology::default(), &none);
    let second = planner.plan(&config(after), &first, &none);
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
fn numbers_of_an_earlier_run_come_back() {
    let mut earlier = Numbering::default();
    earlier.ofports.insert("b".into(), 9);
    earlier.ifaces.extend([("b".into(), IfaceId(1)), ("gone".into(), IfaceId(2))]);
    let config = config(&["name = 'a'", "name = 'b'"]);
    let topology = Planner::new(Vec::new()).plan(&config, &Topology::default(), &earlier);
    assert_eq!(ofports(&topology, &["a", "b"]), [1, 9]);
    let ids = ["br0", "a", "b"].map(|name| topology.iface_named(name).unwrap().id.0);
    assert_eq!(ids, [3, 4, 1]);
}

#[test]
fn a_bond_of_one_member_is_an_ordinary_port() {
    let text = "[[bridge]]\nname = 'br0'\n[[bridge.bond]]\nname = 'b'\nmembers = ['a']\n";
    let config = Config::from_toml(text).unwrap();
    let topology =
        Planner::new(Vec::new()).plan(&config, &Topology::default(), &Numbering::default());
    assert_eq!(topology.port_named("b").unwrap().bond, None);
    assert_eq!(topology.bridge_named("br0").unwrap().bonds, []);
}

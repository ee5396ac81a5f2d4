use troupe_config::PortType;
use troupe_views::{IfaceState, Link};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::ids::IfaceId;

use super::*;
use crate::fixture::{port, replica, uuid_of};

struct Rig {
    replica: Replica,
    findings: MappingReport,
    views: Snapshot,
    reporter: Reporter,
}

impl Rig {
    fn new() -> Self {
        let ports = ["a", "b"].map(|name| port(name, json!({}), json!({})));
        let replica = replica(json!({"bridges": [{"name": "br0", "ports": ports}]}));
        let mut reporter = Reporter::default();
        reporter.doubt(replica.ids());
        Self { replica, findings: MappingReport::default(), views: Snapshot::default(), reporter }
    }

    fn set(&mut self, id: u32, name: &str, carrier: Option<bool>) -> Arc<Iface> {
        let link =
            |carrier| IfaceState::Attached(Link { admin_up: true, carrier, ..Link::default() });
        let iface = Arc::new(Iface {
            id: IfaceId(id),
            bridge: Default::default(),
            port: Default::default(),
            name: name.into(),
            kind: PortType::System,
            ofport: id,
            state: carrier.map_or(IfaceState::Missing, link),
            is_disabled: false,
            counters: Arc::default(),
        });
        let ifaces = &mut Arc::make_mut(&mut self.views.topology).ifaces;
        *ifaces = ifaces.clone().into_iter().filter(|(_, it)| it.name != name).collect();
        ifaces.insert(iface.id, Arc::clone(&iface));
        iface
    }

    /// What is written, by the interface's name or else the table's.
    fn report(&mut self) -> Value {
        let Self { replica, findings, views, reporter } = self;
        let operations = reporter.report(&StatusSources {
            replica,
            findings,
            views,
            controllers: &[],
            datapath: troupe_config::DatapathKind::Kernel,
        });
        let named = operations.into_iter().map(|it| {
            let is_it =
                |name: &&str| it["where"][0][2][1] == uuid_of(Table::Interface, name).to_string();
            let name = ["a", "b"].into_iter().find(is_it).or(it["table"].as_str());
            (name.unwrap().to_owned(), it["row"].clone())
        });
        named.collect()
    }
}

#[test]
fn only_what_changed_is_written() {
    let mut rig = Rig::new();
    let a = rig.set(1, "a", Some(true));
    rig.set(2, "b", None);
    let first = rig.report();
    assert_eq!((&first["a"]["ofport"], &first["b"]["ofport"]), (&json!(1), &json!(-1)));
    assert_eq!(first["b"]["error"], set(["could not open network device b (No such device)"]));
    assert_eq!(rig.report(), json!({}));

    a.counters.rx.credit(Traffic::one(60), Time(0));
    rig.findings.next_cfg = 7;
    assert_eq!(rig.report(), json!({"Open_vSwitch": {"cur_cfg": 7}}));
    rig.reporter.sample(&rig.replica, Time(0));
    let sampled = rig.report();
    assert_eq!(sampled, json!({"a": {"statistics": sampled["a"]["statistics"]}}));
    assert_eq!(sampled["a"]["statistics"][1][1], json!(["rx_bytes", 60]));
}

#[test]
fn flaps_are_counted_and_a_name_may_pass_to_another_interface() {
    let mut rig = Rig::new();
    rig.set(5, "a", Some(true));
    rig.report();
    rig.set(5, "a", Some(false));
    assert_eq!(rig.report(), json!({"a": {"link_state": set(["down"]), "link_resets": set([1])}}));
    for id in [3, 4] {
        rig.set(id, "a", Some(false));
        assert_eq!(rig.report()["a"]["ofport"], id);
    }
}

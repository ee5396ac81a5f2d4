//! From the replica to a configuration, with the defaults that the schema documents.
//!
//! A row that cannot work is left out. A setting that cannot work has no effect, unless the row
//! would then let traffic go where it was meant not to. Both are reported, and the rest goes on.

mod admission;
mod bond;
mod bridge;
mod controller;
mod export;
mod fields;
mod interface;
mod mirror;
mod port;
mod screening;
mod spanning_tree;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use troupe_config::{BridgeConfig, Config, SslSettings};

pub use controller::target as controller_target;
pub use interface::TYPES as INTERFACE_TYPES;
pub use mirror::unique_name as unique_mirror_name;

use crate::client::{Replica, Row, RowId, Table, Uuid};
use crate::datapath::WantedDatapaths;
use admission::{Admission, Part, Refused};
use fields::Fields;
use port::MappedPort;

/// The schema's default, and its least.
const STATISTICS_INTERVAL_MS: u32 = 5000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub row: RowId,
    pub is_left_out: bool,
    pub text: String,
}

impl Problem {
    fn left_out(row: RowId, why: &str) -> Self {
        Self { row, is_left_out: true, text: format!("left out: {why}") }
    }

    fn partial(row: RowId, text: String) -> Self {
        Self { row, is_left_out: false, text }
    }

    /// Words the problem, with the row's table and name.
    pub fn describe(&self, replica: &Replica) -> String {
        let ((table, uuid), text) = (self.row, &self.text);
        let names = replica.get(self.row).map(|row| [row.name(), row.text("target")]);
        match names.into_iter().flatten().find(|name| !name.is_empty()) {
            Some(name) => format!("{} {name:.80?}: {text}", table.name()),
            None if table == Table::Root => format!("{}: {text}", table.name()),
            None => format!("{} {uuid}: {text}", table.name()),
        }
    }
}

/// What a database asks for, besides the configuration.
#[derive(Debug, Default)]
pub struct MappingReport {
    pub problems: BTreeSet<Problem>,
    pub next_cfg: i64,
    pub statistics_interval: Duration,
    pub datapaths: WantedDatapaths,
}

impl MappingReport {
    pub fn problems_of(&self, row: RowId) -> impl Iterator<Item = &Problem> {
        let first = Problem::partial(row, String::new());
        self.problems.range(first..).take_while(move |problem| problem.row == row)
    }
}

/// Remembers each port, so that one change does not map them all again.
#[derive(Default)]
pub struct Mapper {
    /// Each with its place in the order in which they came.
    ports: HashMap<Uuid, (u64, MappedPort)>,
    arrivals: u64,
    refused: Refused,
}

impl Mapper {
    /// Must be told of every row that has come, changed or gone.
    pub fn follow(&mut self, replica: &Replica, changed: &[RowId]) {
        let mut ports = BTreeSet::new();
        for &(table, uuid) in changed {
            ports.extend((table == Table::Port).then_some(uuid));
            ports.extend(replica.ports_with(uuid));
        }
        let mut present = Vec::new();
        for id in ports.into_iter().map(|uuid| (Table::Port, uuid)) {
            match replica.get(id) {
                Some(row) => present.push((id, row)),
                None => _ = self.ports.remove(&id.1),
            }
        }
        // Those that an earlier daemon had working go first.
        let is_new = |port: &Row| {
            let mut interfaces = replica.referred(port, "interfaces", Table::Interface);
            interfaces.all(|(_, row)| row.integer("ofport").is_none_or(|number| number < 0))
        };
        present.sort_by_cached_key(|&(_, row)| (is_new(row), row.name()));
        for (id, row) in present {
            self.arrivals += 1;
            let arrival = self.ports.get(&id.1).map_or(self.arrivals, |(arrival, _)| *arrival);
            self.ports.insert(id.1, (arrival, port::map(replica, Fields::new((id, row)))));
        }
    }

    /// `base` is valid, has no bridge, and gives whatever the database does not set.
    pub fn map(&mut self, replica: &Replica, base: &Config) -> (Config, MappingReport) {
        let mut admission = Admission {
            config: base.clone(),
            problems: BTreeSet::new(),
            refused: Refused::new(),
            refused_before: &self.refused,
        };
        let mut findings = MappingReport::default();
        let mut bridges = Vec::new();
        if let Some(mut root) = replica.rows(Table::Root).map(Fields::new).next() {
            findings.next_cfg = root.integer("next_cfg").unwrap_or_default();
            let interval =
                root.other_within("stats-update-interval", STATISTICS_INTERVAL_MS..=u32::MAX);
            findings.statistics_interval = milliseconds(interval.unwrap_or(STATISTICS_INTERVAL_MS));
            bridges.extend(root.referred(replica, "bridges", Table::Bridge));
            let parts = global_parts(replica, root, &mut admission.problems);
            admission.admit(&parts);
        }
        let unsupported = |(id, _)| Problem::left_out(id, "the sample action is not supported");
        admission.problems.extend(replica.rows(Table::CollectorSet).map(unsupported));

        let bridges = admit_bridges(replica, bridges, &mut admission, &mut findings.datapaths);
        self.furnish(replica, bridges, &mut admission);
        let Admission { config, problems, refused, .. } = admission;
        self.refused = refused;
        (config, MappingReport { problems, ..findings })
    }

    /// A port outranks the settings that it conflicts with, and newer ports.
    fn furnish(&self, replica: &Replica, bridges: Vec<Fields<'_>>, admission: &mut Admission<'_>) {
        let (mut ports, mut settings) = (Vec::new(), Vec::new());
        for (index, mut bridge) in bridges.into_iter().enumerate() {
            let own = bridge.column("ports").uuids("ports").filter_map(|id| self.ports.get(&id));
            ports.extend(own.map(|(arrival, port)| {
                let was_refused = |row: &RowId| {
                    self.refused.range((*row, None)..).next().is_some_and(|(it, _)| it == row)
                };
                ((port.interfaces.iter().any(was_refused), *arrival), index, port)
            }));
            let port_name = |uuid| Some(self.ports.get(&uuid)?.1.name.clone());
            settings.push(bridge::map(replica, bridge, &port_name, &mut admission.problems));
        }
        ports.sort_unstable_by_key(|&(rank, ..)| rank);
        admission.problems.extend(ports.iter().flat_map(|(.., port)| &port.problems).cloned());

        let (mut before, mut after) = (Vec::new(), Vec::new());
        for (index, bridge) in settings.iter().enumerate() {
            before.extend(bridge.before_ports.iter().map(|part| (index, part)));
            after.extend(bridge.after_ports.iter().map(|part| (index, part)));
        }
        let ports = || ports.iter().map(|&(_, index, port)| (index, port.parts.as_slice()));
        let of_ports = ports().flat_map(|(index, parts)| parts.iter().map(move |it| (index, it)));
        let all = before.iter().copied().chain(of_ports).chain(after.iter().copied());
        if admission.admit_all(&Vec::from_iter(all)) {
            return;
        }
        admission.admit(&before);
        let mut rest = screening::screen(admission, ports());
        rest.extend(after);
        admission.admit(&rest);
    }
}

/// Adds each bridge, empty, and returns those that are in, in the same order.
fn admit_bridges<'a>(
    replica: &Replica,
    mut bridges: Vec<Fields<'a>>,
    admission: &mut Admission<'_>,
    requested: &mut WantedDatapaths,
) -> Vec<Fields<'a>> {
    bridges.sort_by_key(Fields::name);
    let mut parts = Vec::new();
    for bridge in &mut bridges {
        match WantedDatapaths::check(bridge.text("datapath_type")) {
            Ok(()) => {
                let empty = BridgeConfig::new(bridge.name());
                let add = move |config: &mut Config| config.bridges.push(empty.clone());
                parts.push(Part::whole(vec![bridge.id], add));
            }
            Err(why) => _ = admission.problems.insert(Problem::left_out(bridge.id, &why)),
        }
    }
    admission.admit(&parts);
    let admitted: HashSet<&str> = admission.config.bridges.iter().map(|it| &*it.name).collect();
    let (mut bridges, mut others): (Vec<_>, Vec<_>) =
        bridges.into_iter().partition(|bridge| admitted.contains(bridge.name()));
    for bridge in &mut others {
        let reason = admission.problems.iter().find(|problem| problem.row == bridge.id);
        let why = format!("its bridge is {}", reason.map_or("", |problem| &problem.text));
        let ports = replica.referred(bridge.column("ports"), "ports", Table::Port);
        let interfaces = ports.flat_map(|(_, port)| port.uuids("interfaces"));
        let problems = interfaces.map(|uuid| Problem::left_out((Table::Interface, uuid), &why));
        admission.problems.extend(problems);
    }
    bridges.iter_mut().for_each(|bridge| requested.add(bridge.column("datapath_type")));
    bridges
}

fn global_parts<'a>(
    replica: &'a Replica,
    mut root: Fields<'a>,
    problems: &mut BTreeSet<Problem>,
) -> Vec<Part<Config>> {
    let id = root.id;
    let mut count = |name: &'static str, set: fn(&mut Config, usize)| {
        Part::setting(id, name, root.other(name.trim_start_matches("other_config:")), set)
    };
    let mut parts = vec![
        count("other_config:flow-limit", |config, it| config.daemon.flow_limit = it),
        count("other_config:max-idle", |config, it| {
            config.daemon.max_idle = Duration::from_millis(it as u64)
        }),
        count("other_config:n-handler-threads", |config, it| config.actors.upcall_handlers = it),
        count("other_config:n-revalidator-threads", |config, it| {
            config.actors.kflow_installers = it
        }),
    ];
    for off in ["dpdk-init", "hw-offload", "flow-restore-wait", "enable-statistics"] {
        root.other_fixed(off, "false");
    }
    root.other_fixed("userspace-tso-enable", "true");
    for mut ssl in root.referred(replica, "ssl", Table::Ssl) {
        let [private_key, certificate, ca_cert] =
            ["private_key", "certificate", "ca_cert"].map(|column| ssl.text(column).into());
        let files = SslSettings { private_key, certificate, ca_cert, controller_names: Vec::new() };
        parts.push(Part::setting(id, "ssl", Some(files), |it: &mut Config, files| {
            // The schema has no place for the names, so those of the file stay.
            let controller_names =
                it.ssl.take().map(|ssl| ssl.controller_names).unwrap_or_default();
            it.ssl = Some(SslSettings { controller_names, ..files });
        }));
        ssl.finish(problems);
    }
    root.finish(problems);
    parts.into_iter().flatten().collect()
}

fn milliseconds(count: u32) -> Duration {
    Duration::from_millis(count.into())
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

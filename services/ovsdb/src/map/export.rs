//! A bridge's sFlow, NetFlow and IPFIX rows.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use troupe_config::{
    BridgeConfig, ExportSettings, IpfixSettings, NetflowSettings, SflowSettings, parse_collector,
};

use super::admission::{BridgePart, Part};
use super::fields::Fields;
use super::{Problem, seconds};
use crate::client::{Replica, Table};

/// The longest duration of a configuration, which stands for "never".
const DAY: u32 = 24 * 60 * 60;

pub fn map<'a>(
    replica: &'a Replica,
    bridge: &mut Fields<'a>,
    problems: &mut BTreeSet<Problem>,
) -> Vec<BridgePart> {
    let mut parts = Vec::new();
    let mut row = |column, table| bridge.referred(replica, column, table).next();
    if let Some(row) = row("sflow", Table::SFlow) {
        sflow(Exporter { row, place: |it| &mut it.sflow, parts: &mut parts }).finish(problems);
    }
    if let Some(row) = row("netflow", Table::NetFlow) {
        netflow(Exporter { row, place: |it| &mut it.netflow, parts: &mut parts }).finish(problems);
    }
    if let Some(row) = row("ipfix", Table::Ipfix) {
        ipfix(Exporter { row, place: |it| &mut it.ipfix, parts: &mut parts }).finish(problems);
    }
    parts
}

/// One row, as it becomes a part for the exporter and one for each setting that can be invalid.
struct Exporter<'a, 'p, T> {
    row: Fields<'a>,
    place: fn(&mut ExportSettings) -> &mut Option<T>,
    parts: &'p mut Vec<BridgePart>,
}

impl<T: Clone + 'static> Exporter<'_, '_, T> {
    fn start(&mut self, settings: T) {
        let place = self.place;
        self.parts.push(Part::whole(vec![self.row.id], move |bridge: &mut BridgeConfig| {
            *place(&mut bridge.settings.features.export) = Some(settings.clone());
        }));
    }

    fn setting<V: Clone + 'static>(
        &mut self,
        column: &'static str,
        value: Option<V>,
        set: fn(&mut T, V),
    ) {
        let place = self.place;
        self.parts.extend(Part::setting(
            self.row.id,
            column,
            value,
            move |bridge: &mut BridgeConfig, value| {
                if let Some(settings) = place(&mut bridge.settings.features.export) {
                    set(settings, value);
                }
            },
        ));
    }

    fn number<V: TryFrom<i64> + Clone + 'static>(
        &mut self,
        column: &'static str,
        set: fn(&mut T, V),
    ) {
        let value = self.row.integer(column);
        self.setting(column, value, set);
    }
}

fn targets(row: &mut Fields<'_>, default_port: u16) -> Vec<SocketAddr> {
    let parsed = row.texts("targets").map(|text| parse_collector(text, default_port));
    parsed.filter_map(|it| it.map_err(|why| row.ignore("a target", &why)).ok()).collect()
}

fn sflow<'a>(mut it: Exporter<'a, '_, SflowSettings>) -> Fields<'a> {
    let settings = SflowSettings::new(targets(&mut it.row, SflowSettings::PORT));
    it.start(settings);
    it.number("sampling", |sflow, rate| sflow.sampling = rate);
    it.number("polling", |sflow, time| sflow.polling = seconds(time));
    it.number("header", |sflow, bytes| sflow.header = bytes);
    let agent = it.row.texts("agent").next().map(str::to_owned);
    it.setting("agent", agent, |sflow, agent| sflow.agent = Some(agent));
    it.row
}

fn netflow<'a>(mut it: Exporter<'a, '_, NetflowSettings>) -> Fields<'a> {
    let settings = NetflowSettings {
        engine_type: it.row.integer("engine_type"),
        engine_id: it.row.integer("engine_id"),
        add_id_to_interface: it.row.flag("add_id_to_interface").is_some(),
        ..NetflowSettings::new(targets(&mut it.row, NetflowSettings::PORT))
    };
    it.start(settings);
    it.number("active_timeout", |netflow, time: i64| {
        netflow.active_timeout = seconds(time.try_into().unwrap_or(DAY))
    });
    it.row
}

fn ipfix<'a>(mut it: Exporter<'a, '_, IpfixSettings>) -> Fields<'a> {
    it.row.other_fixed("enable-input-sampling", "true");
    it.row.other_fixed("enable-output-sampling", "false");
    it.row.other_fixed("enable-tunnel-sampling", "false");
    let settings = IpfixSettings {
        obs_domain_id: it.row.integer("obs_domain_id").unwrap_or(0),
        obs_point_id: it.row.integer("obs_point_id").unwrap_or(0),
        cache_max_flows: 0,
        ..IpfixSettings::new(targets(&mut it.row, IpfixSettings::PORT))
    };
    it.start(settings);
    it.number("sampling", |ipfix, rate| ipfix.sampling = rate);
    it.number("cache_active_timeout", |ipfix, time| ipfix.cache_active_timeout = seconds(time));
    it.number("cache_max_flows", |ipfix, count| ipfix.cache_max_flows = count);
    it.row
}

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
    let mut row = |column, table| bridge.referred(replica, column, table).next();
    let parts = [
        row("sflow", Table::SFlow).map(|row| part(row, sflow, |it| &mut it.sflow, problems)),
        row("netflow", Table::NetFlow)
            .map(|row| part(row, netflow, |it| &mut it.netflow, problems)),
        row("ipfix", Table::Ipfix).map(|row| part(row, ipfix, |it| &mut it.ipfix, problems)),
    ];
    parts.into_iter().flatten().collect()
}

fn part<T: Clone + 'static>(
    mut row: Fields<'_>,
    read: fn(&mut Fields<'_>) -> T,
    place: fn(&mut ExportSettings) -> &mut Option<T>,
    problems: &mut BTreeSet<Problem>,
) -> BridgePart {
    let (id, settings) = (row.id, read(&mut row));
    row.finish(problems);
    Part::whole(vec![id], move |bridge: &mut BridgeConfig| {
        *place(&mut bridge.settings.features.export) = Some(settings.clone());
    })
}

fn targets(row: &mut Fields<'_>, default_port: u16) -> Vec<SocketAddr> {
    let parsed = row.texts("targets").map(|text| parse_collector(text, default_port));
    parsed.filter_map(|it| it.map_err(|why| row.ignore("a target", &why)).ok()).collect()
}

fn sflow(row: &mut Fields<'_>) -> SflowSettings {
    let usual = SflowSettings::new(targets(row, SflowSettings::PORT));
    SflowSettings {
        sampling: row.integer("sampling").unwrap_or(usual.sampling),
        polling: row.integer("polling").map_or(usual.polling, seconds),
        header: row.integer("header").unwrap_or(usual.header),
        agent: row.texts("agent").next().map(str::to_owned),
        ..usual
    }
}

fn netflow(row: &mut Fields<'_>) -> NetflowSettings {
    let usual = NetflowSettings::new(targets(row, NetflowSettings::PORT));
    let timeout = row.integer::<i64>("active_timeout").map(|it| it.try_into().unwrap_or(DAY));
    NetflowSettings {
        active_timeout: timeout.map_or(usual.active_timeout, seconds),
        engine_type: row.integer("engine_type"),
        engine_id: row.integer("engine_id"),
        add_id_to_interface: row.flag("add_id_to_interface").is_some(),
        ..usual
    }
}

fn ipfix(row: &mut Fields<'_>) -> IpfixSettings {
    let usual = IpfixSettings::new(targets(row, IpfixSettings::PORT));
    row.other_fixed("enable-input-sampling", "true");
    row.other_fixed("enable-output-sampling", "false");
    row.other_fixed("enable-tunnel-sampling", "false");
    IpfixSettings {
        sampling: row.integer("sampling").unwrap_or(usual.sampling),
        obs_domain_id: row.integer("obs_domain_id").unwrap_or(0),
        obs_point_id: row.integer("obs_point_id").unwrap_or(0),
        cache_active_timeout: seconds(row.integer("cache_active_timeout").unwrap_or(0)),
        cache_max_flows: row.integer("cache_max_flows").unwrap_or(0),
        ..usual
    }
}

//! A bridge's OpenFlow settings and its Controller rows.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use troupe_config::{BridgeConfig, ControllerTarget, FailMode, OpenFlowSettings};
use troupe_vocabulary::openflow::OpenFlowVersion;

use super::admission::{BridgePart, Part};
use super::fields::Fields;
use super::{Problem, milliseconds};
use crate::client::{Replica, Table};

/// The columns that troupe has once for a bridge.
const SHARED: [&str; 4] =
    ["max_backoff", "inactivity_probe", "controller_rate_limit", "controller_burst_limit"];
const LEAST_PROBE_MS: u32 = 1000;
const LEAST_BURST: u32 = 25;

/// Unlike the file's, a listener that names no address is on all of them.
pub fn target(text: &str) -> Result<ControllerTarget, String> {
    let mut target = text.parse()?;
    if let ControllerTarget::ListenTcp(address) | ControllerTarget::ListenSsl(address) = &mut target
        && text.splitn(3, ':').nth(2).is_none_or(str::is_empty)
    {
        address.set_ip(Ipv4Addr::UNSPECIFIED.into());
    }
    Ok(target)
}

pub fn map<'a>(
    replica: &'a Replica,
    bridge: &mut Fields<'a>,
    problems: &mut BTreeSet<Problem>,
) -> Vec<BridgePart> {
    let settings = OpenFlowSettings {
        fail_mode: bridge.parsed("fail_mode").unwrap_or(FailMode::Standalone),
        protocols: protocols(bridge),
        controller_rate_limit: 0,
        ..OpenFlowSettings::default()
    };
    let set = move |it: &mut BridgeConfig| it.settings.openflow = settings.clone();
    let mut parts = vec![Part::whole(vec![bridge.id], set)];
    let description = bridge.key("other_config", "dp-desc").filter(|text| *text != bridge.name());
    let set = |it: &mut BridgeConfig, text| it.settings.openflow.dp_desc = Some(text);
    parts.extend(Part::setting(
        bridge.id,
        "other_config:dp-desc",
        description.map(str::to_owned),
        set,
    ));
    let wants_in_band = bridge.other("disable-in-band") != Some(true);

    let mut controllers = Vec::new();
    for mut row in bridge.referred(replica, "controller", Table::Controller) {
        match target(row.text("target")) {
            Ok(target) => controllers.push((target, row)),
            Err(why) => _ = problems.insert(Problem::left_out(row.id, &why)),
        }
    }
    controllers.sort_by_cached_key(|(target, _)| (!target.is_outgoing(), target.to_string()));
    // The longest probe counts, since it also says how long the rules outlast the controllers.
    let usual = OpenFlowSettings::default().inactivity_probe.as_millis() as u32;
    let primary = controllers.iter_mut().filter(|(target, _)| target.is_outgoing());
    let wait =
        |probe: &Option<u32>| (probe.filter(|&it| it != 0).unwrap_or(usual), probe.is_some());
    let longest = primary.map(|(_, row)| row.integer("inactivity_probe")).max_by_key(wait);
    let probe = longest.map(|probe| probe.unwrap_or(usual));
    let mut shared = SHARED.map(|column| probe.filter(|_| column == "inactivity_probe"));
    for (target, mut row) in controllers {
        let id = row.id;
        for (column, first) in SHARED.into_iter().zip(&mut shared) {
            let Some(value) = row.integer::<u32>(column) else { continue };
            if *first.get_or_insert(value) != value {
                row.ignore(
                    column,
                    "the bridge's controllers share one value, and another's counts",
                );
            } else {
                let set = move |it: &mut BridgeConfig, value| {
                    share(&mut it.settings.openflow, column, value)
                };
                parts.extend(Part::setting(id, column, Some(value), set));
            }
        }
        check_role(&mut row, &target, wants_in_band);
        row.finish(problems);
        let add =
            move |it: &mut BridgeConfig| it.settings.openflow.controllers.push(target.clone());
        parts.push(Part::whole(vec![id], add));
    }
    parts
}

fn share(settings: &mut OpenFlowSettings, column: &str, value: u32) {
    match column {
        "max_backoff" => settings.max_backoff = milliseconds(value),
        "inactivity_probe" => {
            settings.inactivity_probe =
                milliseconds(if value == 0 { 0 } else { value.max(LEAST_PROBE_MS) })
        }
        "controller_burst_limit" => settings.controller_burst_limit = value,
        _ => {
            settings.controller_rate_limit = value;
            if settings.controller_burst_limit == OpenFlowSettings::default().controller_burst_limit
            {
                settings.controller_burst_limit = (value / 4).max(LEAST_BURST);
            }
        }
    }
}

fn check_role(row: &mut Fields<'_>, target: &ControllerTarget, wants_in_band: bool) {
    if !["", if target.is_outgoing() { "primary" } else { "service" }].contains(&row.text("type")) {
        row.ignore("type", "a controller that the bridge connects to is primary, and one that it listens for is not");
    }
    if row.flag("enable_async_messages") == Some(false) {
        row.ignore("enable_async_messages", "only true is supported");
    }
    let is_remote = match target {
        ControllerTarget::Tcp { host, .. } | ControllerTarget::Ssl { host, .. } => {
            host.parse().is_ok_and(|address: IpAddr| !address.is_loopback())
        }
        _ => false,
    };
    if row.text("connection_mode") != "out-of-band" && wants_in_band && is_remote {
        row.note("in-band control is not supported, so this controller is out-of-band".to_owned());
    }
}

/// If none of the listed versions is supported, all are allowed, or nobody could connect.
fn protocols(bridge: &mut Fields<'_>) -> Vec<OpenFlowVersion> {
    let mut versions = Vec::new();
    for name in bridge.texts("protocols") {
        match troupe_config::parse_protocol(name) {
            Ok(version) => versions.push(version),
            Err(_) => bridge.ignore(&format!("protocols={name}"), "it is not supported"),
        }
    }
    if versions.is_empty() { OpenFlowSettings::default().protocols } else { versions }
}

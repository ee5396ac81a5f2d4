//! A Port row with several interfaces, or with LACP.

use troupe_config::{
    BondConfig, BondMode, BondSettings, BridgeConfig, LacpMode, MemberSettings, PortFeatures,
    PortType, VlanConfig,
};
use troupe_vocabulary::MacAddr;

use super::admission::Part;
use super::fields::Fields;
use super::port::MappedPort;
use super::{Problem, interface, milliseconds};
use crate::client::RowId;

const LEAST_REBALANCE_INTERVAL_MS: u32 = 1000;

pub fn map(
    port: &mut MappedPort,
    row: &mut Fields<'_>,
    interfaces: Vec<Fields<'_>>,
    vlan: VlanConfig,
    lacp: LacpMode,
) {
    let mut members = Vec::new();
    for mut member in interfaces {
        let why = match interface::kind(&mut member) {
            Ok(PortType::System) => {
                members.push(member);
                continue;
            }
            Ok(kind) => format!("a bond's members are system devices, and this is a {kind} port"),
            Err(why) => why,
        };
        port.problems.push(Problem::left_out(member.id, &why));
    }
    let names: Vec<String> = members.iter().map(|member| member.name().to_owned()).collect();
    // A bond may have the name of one of its interfaces, but names in a configuration are unique.
    if names.contains(&port.name) {
        port.name += "-bond";
    }
    let bond = BondConfig {
        name: port.name.clone(),
        settings: settings(row, &names, lacp),
        members: names,
        member_settings: Vec::new(),
        vlan,
        features: PortFeatures::default(),
    };
    let rows = members.iter().map(|member| member.id).collect();
    port.parts.push(Part::whole(rows, move |it: &mut BridgeConfig| it.bonds.push(bond.clone())));
    for mut member in members {
        let (who, ofport) = ((member.id, member.name()), member.integer("ofport_request"));
        add_setting(port, who, "ofport_request", ofport, |member, it| member.ofport = Some(it));
        let mtu = member.integer("mtu_request");
        add_setting(port, who, "mtu_request", mtu, |member, it| member.mtu_request = Some(it));
        member.finish(&mut port.problems);
    }
}

fn add_setting<V: Clone + 'static>(
    port: &mut MappedPort,
    (row, member): (RowId, &str),
    setting: &'static str,
    value: Option<V>,
    set: fn(&mut MemberSettings, V),
) {
    let (name, member) = (port.name.clone(), member.to_owned());
    port.parts.extend(Part::setting(
        row,
        setting,
        value,
        move |bridge: &mut BridgeConfig, value| {
            let Some(bond) = bridge.bonds.last_mut().filter(|bond| bond.name == name) else {
                return;
            };
            let earlier = bond.member_settings.pop_if(|settings| settings.name == member);
            let mut settings =
                earlier.unwrap_or(MemberSettings { name: member.clone(), ..Default::default() });
            set(&mut settings, value);
            bond.member_settings.push(settings);
        },
    ));
}

/// Those that the bond's mode has no use for stay unread, and so are reported.
fn settings(row: &mut Fields<'_>, members: &[String], lacp: LacpMode) -> BondSettings {
    let mut bond = BondSettings { lacp, ..BondSettings::default() };
    bond.mode = row.parsed("bond_mode").unwrap_or(bond.mode);
    bond.updelay = row.integer("bond_updelay").map_or(bond.updelay, milliseconds);
    bond.downdelay = row.integer("bond_downdelay").map_or(bond.downdelay, milliseconds);
    bond.primary =
        row.other_with("bond-primary", |name| members.iter().find(|it| *it == name).cloned());
    row.other_fixed("bond-detect-mode", "carrier");
    row.other_fixed("all-members-active", "false");
    if bond.mode != BondMode::ActiveBackup {
        bond.hash_basis = row.other("bond-hash-basis").unwrap_or(bond.hash_basis);
        if let Some(interval) = row.other::<u32>("bond-rebalance-interval") {
            let least = if interval == 0 { 0 } else { LEAST_REBALANCE_INTERVAL_MS };
            bond.rebalance.interval = milliseconds(interval.max(least));
        }
    }
    if lacp != LacpMode::Off {
        let unicast = |text: &str| {
            text.parse().ok().filter(|mac: &MacAddr| *mac != MacAddr::ZERO && !mac.is_multicast())
        };
        bond.lacp_time = row.other("lacp-time").unwrap_or(bond.lacp_time);
        bond.lacp_fallback_ab = row.other("lacp-fallback-ab").unwrap_or(bond.lacp_fallback_ab);
        bond.lacp_system_id = row.other_with("lacp-system-id", unicast);
        bond.lacp_system_priority =
            row.other("lacp-system-priority").unwrap_or(bond.lacp_system_priority);
    }
    bond
}

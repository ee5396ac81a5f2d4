//! The keys of `[[bridge.bond]]`.

use super::vlan;
use crate::error::Result;
use crate::table::Table;
use crate::{BondConfig, BondSettings, MemberSettings};

pub(super) fn bond(table: &mut Table<'_>) -> Result<BondConfig> {
    Ok(BondConfig {
        name: table.require("name")?,
        members: table.require("members")?,
        member_settings: table.tables("member", member)?,
        vlan: vlan::vlan(table)?,
        settings: settings(table)?,
        features: crate::features::read_port(table)?,
    })
}

fn member(table: &mut Table<'_>) -> Result<MemberSettings> {
    Ok(MemberSettings {
        name: table.require("name")?,
        ofport: table.get("ofport")?,
        mtu_request: table.get("mtu_request")?,
    })
}

fn settings(table: &mut Table<'_>) -> Result<BondSettings> {
    let mut bond = BondSettings::default();
    table.set("mode", &mut bond.mode)?;
    table.set("updelay", &mut bond.updelay)?;
    table.set("downdelay", &mut bond.downdelay)?;
    table.set("primary", &mut bond.primary)?;
    table.set("hash_basis", &mut bond.hash_basis)?;
    table.set("rebalance_interval", &mut bond.rebalance.interval)?;
    table.set("rebalance_min_gap_bps", &mut bond.rebalance.min_gap_bps)?;
    table.set("rebalance_min_gap_percent", &mut bond.rebalance.min_gap_percent)?;
    table.set("rebalance_min_ratio_gain", &mut bond.rebalance.min_ratio_gain)?;
    table.set("learning_packets", &mut bond.learning_packets)?;
    table.set("garp_lock", &mut bond.garp_lock)?;
    table.set("drop_duplicates", &mut bond.drop_duplicates)?;
    table.set("lacp", &mut bond.lacp)?;
    table.set("lacp_time", &mut bond.lacp_time)?;
    table.set("lacp_fallback_ab", &mut bond.lacp_fallback_ab)?;
    table.set("lacp_system_id", &mut bond.lacp_system_id)?;
    table.set("lacp_system_priority", &mut bond.lacp_system_priority)?;
    Ok(bond)
}

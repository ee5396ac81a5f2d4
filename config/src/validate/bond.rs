//! A bond: its members, and which settings its mode has a use for.

use std::time::Duration;

use super::names::Role;
use super::port;
use super::taken::Taken;
use crate::checks::{at_most, duration, each, unicast, within};
use crate::error::{Result, ensure};
use crate::{BondConfig, BondMode, BondSettings, BridgeConfig, LacpMode, MemberSettings};

const MAX_MEMBERS: usize = 32;

pub(super) fn check<'a>(
    bond: &'a BondConfig,
    bridge: &'a BridgeConfig,
    siblings: &mut port::Siblings<'a>,
    taken: &mut Taken<'a>,
) -> Result {
    let BondConfig { name, members, vlan, settings, .. } = bond;
    taken.names.claim(name, Role::BondOf(&bridge.name)).map_err(|error| error.under("name"))?;
    ensure!(!members.is_empty(), "members", "a bond needs at least one member");
    at_most("members", members.len(), MAX_MEMBERS)?;
    each("members", members, |_| None, |member| taken.names.claim(member, Role::MemberOf(name)))?;
    let mut unlisted: Vec<_> = members.iter().collect();
    let check_member = |member: &'a MemberSettings| {
        let is_member = unlisted.extract_if(.., |name| **name == member.name).count() > 0;
        ensure!(is_member, "name", "this is not one of the members, or is listed twice");
        siblings.claim(member.ofport, &member.name)?;
        port::mtu(member.mtu_request)
    };
    each("member", &bond.member_settings, |member| Some(&member.name), check_member)?;
    port::vlan(vlan)?;

    if let Some(primary) = &settings.primary {
        ensure!(members.contains(primary), "primary", "{primary:?} is not one of the members");
    }
    ensure!(
        settings.mode != BondMode::BalanceSlb || bridge.settings.flood_vlans.is_empty(),
        "mode",
        "balance-slb knows its own reflected frames by MAC learning, which flood_vlans turns off"
    );
    ensure!(
        settings.mode != BondMode::BalanceTcp || settings.lacp != LacpMode::Off,
        "mode",
        r#"balance-tcp needs LACP: set lacp = "active" or "passive""#
    );
    ranges(settings)?;
    nothing_ignored(settings)
}

fn ranges(bond: &BondSettings) -> Result {
    duration("updelay", bond.updelay, Duration::ZERO)?;
    duration("downdelay", bond.downdelay, Duration::ZERO)?;
    duration("garp_lock", bond.garp_lock, Duration::ZERO)?;
    if !bond.rebalance.interval.is_zero() {
        duration("rebalance_interval", bond.rebalance.interval, Duration::from_millis(100))?;
    }
    within("rebalance_min_gap_percent", bond.rebalance.min_gap_percent, 0.0..=100.0)?;
    within("rebalance_min_ratio_gain", bond.rebalance.min_ratio_gain, 0.0..=100.0)?;
    unicast("lacp_system_id", bond.lacp_system_id)
}

/// A setting that the bond has no use for must be at its default.
fn nothing_ignored(bond: &BondSettings) -> Result {
    let default = BondSettings::default();
    macro_rules! only_if {
        ($applies:expr, $needs:literal: $($key:literal = $($field:ident).+),+) => {$(
            ensure!($applies || bond.$($field).+ == default.$($field).+, $key, "needs {}", $needs);
        )+};
    }
    only_if!(bond.lacp != LacpMode::Off, r#"lacp = "active" or "passive""#:
        "lacp_time" = lacp_time,
        "lacp_fallback_ab" = lacp_fallback_ab,
        "lacp_system_id" = lacp_system_id,
        "lacp_system_priority" = lacp_system_priority);
    only_if!(bond.mode != BondMode::ActiveBackup, r#"mode = "balance-slb" or "balance-tcp""#:
        "hash_basis" = hash_basis,
        "rebalance_interval" = rebalance.interval,
        "rebalance_min_gap_bps" = rebalance.min_gap_bps,
        "rebalance_min_gap_percent" = rebalance.min_gap_percent,
        "rebalance_min_ratio_gain" = rebalance.min_ratio_gain);
    only_if!(bond.mode == BondMode::BalanceSlb, r#"mode = "balance-slb""#:
        "drop_duplicates" = drop_duplicates);
    Ok(())
}

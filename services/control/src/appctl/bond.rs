//! `bond/*` and `lacp/show`.

use std::fmt::Write;

use anyhow::{Context, Result, anyhow};
use troupe_config::BondMode;
use troupe_mail::BondCommand;
use troupe_views::{Balance, BondMember, BondView, LacpInfo, Station};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::time::Time;

use crate::Daemon;
use crate::commands::Query;
use crate::commands::bond::{find_bond, lacp_status, order, select_bonds};
use crate::commands::lacp::{End, Lacp};
use crate::table::{joined, yes_no};

/// A bond that hashes connections recirculates under its key.
fn recirc_id(bond: &BondView) -> Option<u32> {
    (bond.balance == Balance::ByConnection).then_some(bond.lacp_key.into())
}

pub async fn list(daemon: &Daemon, _: &[&str]) -> Result<String> {
    let mut text = "bond\ttype\trecircID\tmembers\n".to_owned();
    for bond in select_bonds(daemon, None)? {
        let members = joined(bond.members.iter().map(|member| &member.name), ", ");
        let recirc_id = recirc_id(&bond).unwrap_or(0);
        writeln!(text, "{}\t{}\t{recirc_id}\t{members}", bond.name, bond.settings.mode)?;
    }
    Ok(text)
}

pub async fn show(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    daemon.collect().await;
    let (mut text, now) = (String::new(), Time::now());
    for bond in select_bonds(daemon, arguments.first().copied())? {
        write_bond(&mut text, &bond, now)?;
        for member in &bond.members {
            write_member(&mut text, &bond, member, now)?;
        }
        writeln!(text)?;
    }
    Ok(text)
}

fn write_bond(text: &mut String, bond: &BondView, now: Time) -> std::fmt::Result {
    let (settings, recirc_id) = (&bond.settings, recirc_id(bond));
    writeln!(text, "---- {} ----\nbond_mode: {}", bond.name, settings.mode)?;
    let (recirculates, id) = (yes_no(recirc_id.is_some()), recirc_id.map_or(-1, i64::from));
    writeln!(text, "bond may use recirculation: {recirculates}, Recirc-ID : {id}")?;
    writeln!(text, "bond-hash-basis: {}", settings.hash_basis)?;
    writeln!(text, "lb_output action: disabled, bond-id: -1")?;
    if settings.mode == BondMode::BalanceSlb {
        writeln!(text, "all members active: false")?;
    }
    writeln!(text, "updelay: {} ms", settings.updelay.as_millis())?;
    writeln!(text, "downdelay: {} ms", settings.downdelay.as_millis())?;
    if let Some(wait) = bond.until_rebalance(now) {
        writeln!(text, "next rebalance: {} ms", wait.as_millis())?;
    }
    writeln!(text, "lacp_status: {}", lacp_status(bond))?;
    writeln!(text, "lacp_fallback_ab: {}", settings.lacp_fallback_ab)?;
    writeln!(text, "active-backup primary: {}", settings.primary.as_deref().unwrap_or("<none>"))?;
    let active = bond.active.and_then(|iface| bond.member(iface));
    let (mac, name) = active.map_or((MacAddr::ZERO, "none"), |it| (it.mac, &it.name));
    writeln!(text, "active member mac: {mac}({name})")
}

fn write_member(
    text: &mut String,
    bond: &BondView,
    member: &BondMember,
    now: Time,
) -> std::fmt::Result {
    let state = if member.enabled { "enabled" } else { "disabled" };
    writeln!(text, "\nmember {}: {state}", member.name)?;
    if bond.active == Some(member.iface) {
        writeln!(text, "  active member")?;
    }
    let (carrier, delay_ends) = (member.link.has_carrier(), member.link.delay_ends(&bond.settings));
    if let Some(end) = delay_ends {
        let delay = if carrier { "updelay" } else { "downdelay" };
        writeln!(text, "  {delay} expires in {} ms", (end - now).as_millis())?;
    }
    let may_enable = carrier && (member.enabled || member.held_down || delay_ends.is_some());
    writeln!(text, "  may_enable: {may_enable}")?;
    // Open vSwitch lists the buckets that have been used, with a byte count that halves each round.
    for (number, bucket) in bond.buckets_of(member.iface) {
        let sent = bucket.sent.traffic().bytes;
        let decayed = bucket.load_bps as f64 / 8.0 * bond.settings.rebalance.interval.as_secs_f64();
        let bytes = (decayed as u64).saturating_add(sent.saturating_sub(bucket.sampled_bytes));
        if sent > 0 {
            writeln!(text, "  hash {number}: {} kB load", bytes / 1024)?;
        }
    }
    Ok(())
}

pub async fn hash(_: &Daemon, arguments: &[&str]) -> Result<String> {
    let word = |index| arguments.get(index).copied().unwrap_or("0");
    let mac = word(0).parse().map_err(|cause| anyhow!("invalid mac: {cause}"))?;
    let vlan = word(1).parse().ok().filter(|&vlan| vlan < 4096);
    let vlan = vlan.context("invalid vlan: give a number from 0 to 4095")?;
    let basis = word(2).parse().context("invalid basis")?;
    Ok(Station { vlan, mac }.bucket(basis).to_string())
}

/// The bond is the first argument, and the member the last.
async fn command(daemon: &Daemon, arguments: &[&str], command: BondCommand) -> Result<()> {
    let (bond, member) = arguments.first().zip(arguments.last()).context("name a member")?;
    order(daemon, bond, member, command).await
}

pub async fn migrate(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let hash: Option<u32> = arguments.get(1).and_then(|hash| hash.parse().ok());
    let bucket = hash.context("bad hash: give the number that bond/hash prints")? as u8;
    command(daemon, arguments, BondCommand::Migrate { bucket }).await?;
    Ok("migrated".to_owned())
}

pub async fn set_active(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let active =
        || Ok::<_, anyhow::Error>(find_bond(daemon, arguments.first().unwrap_or(&""))?.active);
    let before = active()?;
    command(daemon, arguments, BondCommand::SetActive).await?;
    Ok(if active()? == before { "no change" } else { "done" }.to_owned())
}

pub async fn enable(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    command(daemon, arguments, BondCommand::Enable).await.map(|()| "enabled".to_owned())
}

pub async fn disable(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    command(daemon, arguments, BondCommand::Disable).await.map(|()| "disabled".to_owned())
}

pub async fn show_lacp(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let bond = arguments.first().map(|&name| name.to_owned());
    let (mut text, unheard) = (String::new(), End::from(LacpInfo::default()));
    for bond in (Lacp { bond }).answer(daemon).await?.bonds {
        let negotiated = if bond.lacp_status == "negotiated" { " negotiated" } else { "" };
        writeln!(text, "---- {} ----\n  status: {}{negotiated}", bond.name, bond.lacp)?;
        let actor = bond.members.first().map_or(&unheard, |member| &member.actor);
        writeln!(text, "  sys_id: {}\n  sys_priority: {}", actor.system, actor.system_priority)?;
        writeln!(text, "  aggregation key: {}\n  lacp_time: {}", actor.key, bond.lacp_time)?;
        for member in &bond.members {
            // Open vSwitch has no state for a member without carrier.
            let receive = member.receive.replace("disabled", "defaulted");
            let attached = if member.mux == "detached" { "detached" } else { "attached" };
            writeln!(text, "\nmember: {}: {receive} {attached}", member.name)?;
            writeln!(text, "  port_id: {}", member.actor.port)?;
            writeln!(text, "  port_priority: {}", member.actor.port_priority)?;
            writeln!(text, "  may_enable: {}", member.enabled || member.mux == "distributing")?;
            write_end(&mut text, "actor", &member.actor)?;
            write_end(&mut text, "partner", member.partner.as_ref().unwrap_or(&unheard))?;
        }
    }
    Ok(text)
}

fn write_end(text: &mut String, side: &str, end: &End) -> std::fmt::Result {
    writeln!(text, "\n  {side} sys_id: {}", end.system)?;
    writeln!(text, "  {side} sys_priority: {}", end.system_priority)?;
    writeln!(text, "  {side} port_id: {}", end.port)?;
    writeln!(text, "  {side} port_priority: {}", end.port_priority)?;
    writeln!(text, "  {side} key: {}", end.key)?;
    writeln!(text, "  {side} state:{}", joined(end.state.iter().map(|flag| format!(" {flag}")), ""))
}

//! `troupe bond`.

use std::fmt;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use troupe_mail::{BondCommand, BondMessage};
use troupe_views::{Balance, BondMember, BondView, LacpStatus};
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::daemon::find;
use crate::table::{bit_rate, printable, row, write_table, yes_no};

#[derive(Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(group = clap::ArgGroup::new("change").requires("bond"))]
pub struct Bonds {
    /// Only this bond
    bond: Option<String>,
    /// Stop using a member, until it is enabled or its carrier changes
    #[arg(long, value_name = "MEMBER", group = "change")]
    disable: Option<String>,
    /// Use a member again, without waiting for its updelay
    #[arg(long, value_name = "MEMBER", group = "change")]
    enable: Option<String>,
    /// Make a member the active one
    #[arg(long, value_name = "MEMBER", group = "change")]
    set_active: Option<String>,
    /// Move a hash bucket, from 0 to 255, to the member given by --to
    #[arg(long, value_name = "BUCKET", group = "change", requires = "to")]
    migrate: Option<u8>,
    /// Where --migrate moves the bucket
    #[arg(long, value_name = "MEMBER", requires = "migrate")]
    to: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub bonds: Vec<Bond>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Bond {
    pub name: String,
    pub mode: String,
    /// Differs from `mode` while LACP is not negotiated.
    pub mode_in_force: String,
    pub lacp_status: String,
    pub active_member: Option<String>,
    pub next_rebalance_seconds: Option<f64>,
    pub failovers: u64,
    pub bucket_moves: u64,
    pub members: Vec<Member>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub enabled: bool,
    pub carrier: bool,
    /// Why it is disabled, or about to be.
    pub note: Option<String>,
    pub buckets: Vec<u8>,
    pub load_bits_per_second: u64,
    pub disables: u64,
}

/// The bond of that name, or all of them in the order of their names.
pub fn select_bonds(daemon: &Daemon, name: Option<&str>) -> Result<Vec<Arc<BondView>>> {
    let all = daemon.views.bonds.load();
    let mut bonds: Vec<_> = match name {
        Some(name) => vec![find_bond(daemon, name)?],
        None => all.values().cloned().collect(),
    };
    bonds.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(bonds)
}

pub fn find_bond(daemon: &Daemon, name: &str) -> Result<Arc<BondView>> {
    let bonds = daemon.views.bonds.load();
    // In the database, a port of one interface with LACP usually has that interface's name.
    let lone = bonds.values().find(|bond| matches!(&bond.members[..], [it] if it.name == name));
    let named = || find("bond", name, bonds.values().map(|bond| (&*bond.name, bond)));
    lone.map_or_else(named, Ok).cloned()
}

/// Ends when the command is in effect.
pub async fn order(daemon: &Daemon, bond: &str, member: &str, command: BondCommand) -> Result<()> {
    let bond = find_bond(daemon, bond)?;
    find("member", member, bond.members.iter().map(|member| (&*member.name, ())))?;
    let (bond, member) = (bond.name.to_string(), member.to_owned());
    let request = |done| BondMessage::Command { bond, member, command, done };
    Ok(daemon.mailboxes.bonds.ask(request).await??)
}

pub fn lacp_status(bond: &BondView) -> &'static str {
    match bond.lacp {
        LacpStatus::Off => "off",
        LacpStatus::Configured => "configured",
        LacpStatus::Negotiated => "negotiated",
    }
}

impl Query for Bonds {
    const NAME: &str = "bond";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let migration = self.migrate.map(|bucket| BondCommand::Migrate { bucket });
        for (member, command) in [
            self.disable.zip(Some(BondCommand::Disable)),
            self.enable.zip(Some(BondCommand::Enable)),
            self.set_active.zip(Some(BondCommand::SetActive)),
            self.to.zip(migration),
        ]
        .into_iter()
        .flatten()
        {
            order(daemon, self.bond.as_deref().context("name the bond")?, &member, command).await?;
        }
        let (bonds, now) = (select_bonds(daemon, self.bond.as_deref())?, Time::now());
        Ok(Report { bonds: bonds.iter().map(|bond| Bond::new(bond, now)).collect() })
    }
}

impl Bond {
    fn new(bond: &BondView, now: Time) -> Self {
        let mode_in_force = match bond.balance {
            Balance::Blocked => "blocked",
            Balance::ActiveBackup => "active-backup",
            Balance::BySource => "balance-slb",
            Balance::ByConnection => "balance-tcp",
        };
        Self {
            name: bond.name.clone(),
            mode: bond.settings.mode.to_string(),
            mode_in_force: mode_in_force.to_owned(),
            lacp_status: lacp_status(bond).to_owned(),
            active_member: bond.active.and_then(|id| bond.member(id)).map(|it| it.name.clone()),
            next_rebalance_seconds: bond.until_rebalance(now).map(|wait| wait.as_secs_f64()),
            failovers: bond.counters.failovers,
            bucket_moves: bond.counters.bucket_moves,
            members: bond.members.iter().map(|member| Member::new(member, bond, now)).collect(),
        }
    }
}

impl Member {
    fn new(member: &BondMember, bond: &BondView, now: Time) -> Self {
        let carrier = member.link.has_carrier();
        let note = match member.link.delay_ends(&bond.settings) {
            _ if member.held_down => Some("disabled by command".to_owned()),
            Some(end) => {
                let delay = if carrier { "updelay" } else { "downdelay" };
                Some(format!("{delay} ends in {} ms", (end - now).as_millis()))
            }
            None if member.enabled => None,
            None if !carrier => Some("no carrier".to_owned()),
            None => Some("waiting for LACP; see `troupe lacp`".to_owned()),
        };
        Self {
            name: member.name.clone(),
            enabled: member.enabled,
            carrier,
            note,
            buckets: bond.buckets_of(member.iface).map(|(number, _)| number).collect(),
            load_bits_per_second: bond.load_bps(member.iface),
            disables: member.disables,
        }
    }

    pub fn state(&self, bond: &Bond) -> &'static str {
        match self.enabled {
            true if bond.active_member.as_ref() == Some(&self.name) => "active",
            true => "enabled",
            false => "disabled",
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::table::write_sections(out, &self.bonds, "There is no bond.")
    }
}

impl fmt::Display for Bond {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "bond {}: {}", printable(&self.name), self.mode)?;
        if self.mode_in_force != self.mode {
            write!(out, " (now {})", self.mode_in_force)?;
        }
        let Self { lacp_status, failovers, bucket_moves, .. } = self;
        writeln!(out, ", LACP {lacp_status}, {failovers} failovers, {bucket_moves} bucket moves")?;
        let rows = self.members.iter().map(|member| {
            row![
                member.name,
                member.state(self),
                yes_no(member.carrier),
                member.buckets.len(),
                bit_rate(member.load_bits_per_second as f64),
                member.note.as_deref().unwrap_or_default(),
            ]
        });
        write_table(out, ["MEMBER", "STATE", "CARRIER", ">BUCKETS", ">LOAD", "NOTE"], rows)
    }
}

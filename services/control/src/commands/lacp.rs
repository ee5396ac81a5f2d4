//! `troupe lacp`.

use std::fmt;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use troupe_views::{BondMember, BondView, LacpInfo, LacpMux, LacpReceive, LacpStatus};

use super::Query;
use super::bond::{lacp_status, select_bonds};
use crate::Daemon;
use crate::table::{or_dash, printable, row, write_sections, write_table};

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lacp {
    /// Only this bond
    pub bond: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub bonds: Vec<Bond>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Bond {
    pub name: String,
    pub lacp: String,
    pub lacp_time: String,
    pub lacp_status: String,
    pub members: Vec<Member>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub enabled: bool,
    pub receive: String,
    pub mux: String,
    pub actor: End,
    pub partner: Option<End>,
    pub pdus_received: u64,
    pub pdus_sent: u64,
    pub pdus_malformed: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct End {
    pub system: String,
    pub system_priority: u16,
    pub key: u16,
    pub port: u16,
    pub port_priority: u16,
    pub state: Vec<String>,
}

impl Query for Lacp {
    const NAME: &str = "lacp";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let mut bonds = select_bonds(daemon, self.bond.as_deref())?;
        bonds.retain(|bond| bond.lacp != LacpStatus::Off);
        if let Some(name) = self.bond {
            ensure!(
                !bonds.is_empty(),
                "bond {name:?} does not use LACP; its `lacp` key turns it on"
            );
        }
        Ok(Report { bonds: bonds.iter().map(|bond| Bond::new(bond)).collect() })
    }
}

impl Bond {
    fn new(bond: &BondView) -> Self {
        Self {
            name: bond.name.clone(),
            lacp: bond.settings.lacp.to_string(),
            lacp_time: bond.settings.lacp_time.to_string(),
            lacp_status: lacp_status(bond).to_owned(),
            members: bond.members.iter().filter_map(Member::new).collect(),
        }
    }
}

impl Member {
    fn new(member: &BondMember) -> Option<Self> {
        let port = member.lacp.as_ref()?;
        let receive = match port.receive {
            LacpReceive::Disabled => "disabled",
            LacpReceive::Expired(_) => "expired",
            LacpReceive::Defaulted => "defaulted",
            LacpReceive::Current(_) => "current",
        };
        let mux = match port.mux {
            LacpMux::Detached => "detached",
            LacpMux::Attached | LacpMux::Opening => "attached",
            LacpMux::Collecting => "collecting",
            LacpMux::Distributing => "distributing",
        };
        Some(Self {
            name: member.name.clone(),
            enabled: member.enabled,
            receive: receive.to_owned(),
            mux: mux.to_owned(),
            actor: port.actor.into(),
            partner: port.partner.map(End::from),
            pdus_received: port.counters.received,
            pdus_sent: port.counters.sent,
            pdus_malformed: port.counters.malformed,
        })
    }
}

impl From<LacpInfo> for End {
    fn from(info: LacpInfo) -> Self {
        Self {
            system: info.system.to_string(),
            system_priority: info.system_priority,
            key: info.key,
            port: info.port,
            port_priority: info.port_priority,
            state: info.state.iter_names().map(|(name, _)| name.to_lowercase()).collect(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(out, &self.bonds, "No bond uses LACP.")
    }
}

impl fmt::Display for Bond {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, lacp, lacp_time, lacp_status, members } = self;
        writeln!(out, "bond {}: {lacp}, {lacp_time}, {lacp_status}", printable(name))?;
        let rows = members.iter().flat_map(|member| {
            let machines = format!("{}, {}", member.receive, member.mux);
            [
                ((&*member.name, machines), "actor", Some(&member.actor), member.pdus_sent),
                (("", String::new()), "partner", member.partner.as_ref(), member.pdus_received),
            ]
        });
        let rows = rows.map(|((name, machines), side, end, pdus)| {
            row![
                name,
                machines,
                side,
                or_dash(end.map(|end| &end.system)),
                or_dash(end.map(|end| end.key)),
                or_dash(end.map(|end| end.port)),
                pdus,
                end.map_or("not heard".to_owned(), |end| end.state.join(" ")),
            ]
        });
        let headings = ["MEMBER", "STATE", "END", "SYSTEM", ">KEY", ">PORT", ">PDUS", "FLAGS"];
        write_table(out, headings, rows)
    }
}

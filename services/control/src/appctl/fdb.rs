//! `fdb/*`.

use std::fmt::Write;

use anyhow::Result;

use crate::Daemon;
use crate::commands::Query;
use crate::commands::fdb::Fdb;
use crate::commands::show::ofport_name;

pub async fn show(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let bridge = arguments.first().map(|&name| name.to_owned());
    let mut entries = Fdb { bridge, flush: false }.answer(daemon).await?.entries;
    entries.sort_by(|a, b| b.age_seconds.unwrap_or(0.0).total_cmp(&a.age_seconds.unwrap_or(0.0)));
    let topology = daemon.views.topology.load();
    // A bond goes by the number of its first member.
    let ofports: std::collections::HashMap<_, _> = (topology.ports.values())
        .filter_map(|port| Some((&port.name, topology.ifaces.get(port.members.first()?)?.ofport)))
        .collect();
    let mut text = " port  VLAN  MAC                Age\n".to_owned();
    for entry in entries {
        let Some(port) = ofports.get(&entry.port).copied().map(ofport_name) else { continue };
        let age = entry.age_seconds.map_or("static".to_owned(), |age| (age as u64).to_string());
        writeln!(text, "{port:>5}  {:>4}  {}  {age:>3}", entry.vlan, entry.mac)?;
    }
    Ok(text)
}

pub async fn flush(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let bridge = arguments.first().map(|&name| name.to_owned());
    Fdb { bridge, flush: true }.answer(daemon).await?;
    Ok("table successfully flushed\n".to_owned())
}

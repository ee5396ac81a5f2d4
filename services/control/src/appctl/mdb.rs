//! `mdb/show`.

use std::fmt::Write;

use anyhow::{Context, Result};
use troupe_vocabulary::time::Time;

use crate::Daemon;
use crate::commands::show::ofport_name;
use crate::daemon::find_bridge;

pub async fn show(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let (views, now) = (daemon.views.snapshot(), Time::now());
    let topology = &views.topology;
    let bridge = find_bridge(topology, arguments.first().copied().unwrap_or_default())?;
    let settings = bridge.settings.features.snooping.as_ref();
    let aging = settings.context("multicast snooping is disabled")?.aging_time;
    let mut text = " port  VLAN  GROUP                Age\n".to_owned();
    for (audience, ports) in views.multicast.of(bridge.id) {
        let group = audience.group.map_or("querier".to_owned(), |group| group.to_string());
        for (port, &until) in ports {
            // A bond goes by the number of its first member.
            let first = topology.ports.get(port).and_then(|port| port.members.first());
            let Some(iface) = first.and_then(|id| topology.ifaces.get(id)) else { continue };
            let (port, age) = (ofport_name(iface.ofport), aging.saturating_sub(until - now));
            writeln!(text, "{port:>5}  {:>4}  {group:<19}  {:>3}", audience.vlan, age.as_secs())?;
        }
    }
    Ok(text)
}

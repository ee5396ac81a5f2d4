//! The datapath's ports, flows and upcalls.

use std::fmt::Write;

use anyhow::{Context, Result, bail};
use troupe_mail::{HandlerMessage, Injection};

use crate::Daemon;
use crate::commands::Query;
use crate::commands::flows::{Flow, Flows};
use crate::commands::show::{Datapath, Show};
use crate::daemon::find_iface;
use crate::notation::parse_frame;

/// Open vSwitch writes a datapath as its type and its name.
fn full_name(daemon: &Daemon) -> String {
    format!("{}@{}", daemon.datapath.kind().ovs_type(), daemon.datapath.name())
}

pub fn is_datapath(daemon: &Daemon, name: &str) -> bool {
    name == daemon.datapath.name() || name == full_name(daemon)
}

pub async fn show(daemon: &Daemon, _: &[&str]) -> Result<String> {
    let report = Show { bridge: None }.answer(daemon).await?;
    let Datapath { hits, misses, .. } = report.datapath;
    let mut text = format!("{}: hit:{hits} missed:{misses}\n", full_name(daemon));
    for bridge in &report.bridges {
        writeln!(text, "  {}:", bridge.name)?;
        let mut interfaces: Vec<_> = bridge.interfaces().map(|(_, interface)| interface).collect();
        interfaces.sort_by_key(|interface| &interface.name);
        for interface in interfaces.into_iter().filter(|interface| interface.error.is_none()) {
            // The bridge's own port goes by its number in OpenFlow 1.0.
            let (ofport, number) = (interface.ofport & 0xffff, interface.datapath_port);
            let number = number.map_or("none".to_owned(), |number| number.to_string());
            let colon = if interface.options.is_empty() { "" } else { ": " };
            let (name, kind, options) =
                (&interface.name, &interface.kind, interface.options_text());
            writeln!(text, "    {name} {ofport}/{number}: ({kind}{colon}{options})")?;
        }
    }
    Ok(text)
}

pub async fn dump_flows(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let (mut no_names, name) = (true, full_name(daemon));
    for &argument in arguments {
        match argument {
            "--names" => no_names = false,
            "--no-names" => no_names = true,
            _ if is_datapath(daemon, argument) => {}
            _ => bail!("{argument:?} is not supported; give --names, --no-names or {name}"),
        }
    }
    let mut text = String::new();
    for flow in (Flows { bridge: None, no_names }).answer(daemon).await?.flows {
        let Flow { key, actions, packets, bytes, .. } = flow;
        let used = flow.idle_seconds.map_or("never".to_owned(), |idle| format!("{idle:.3}s"));
        writeln!(text, "{key}, packets:{packets}, bytes:{bytes}, used:{used}, actions:{actions}")?;
    }
    Ok(text)
}

pub async fn upcalls(daemon: &Daemon, _: &[&str]) -> Result<String> {
    let flows = daemon.mailboxes.installers.flow_count();
    let limit = daemon.views.topology.load().daemon.flow_limit;
    let name = full_name(daemon);
    Ok(format!(
        "{name}:\n  flows         : (current {flows}) (limit {limit})\n  ufid enabled : true\n"
    ))
}

/// Treats frames as if they had arrived on an interface of any type.
pub async fn receive(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let (name, frames) = arguments.split_first().context("name an interface")?;
    let iface = find_iface(&daemon.views.topology.load(), name)?.id;
    let frames: Vec<_> = frames.iter().map(|text| parse_frame(text)).collect::<Result<_>>()?;
    let handler = daemon.mailboxes.handlers.of(iface).context("no handler runs yet; try again")?;
    for frame in frames {
        let injection = Injection::Received { iface, frame };
        handler.ask(|done| HandlerMessage::Inject { injection, done }).await?;
    }
    Ok(String::new())
}

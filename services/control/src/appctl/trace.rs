//! `ofproto/trace`. The lines around the steps are Open vSwitch's; the steps are troupe's.

use std::fmt::Write;

use anyhow::{Result, bail};
use troupe_vocabulary::flow::FlowKey;

use super::datapath::is_datapath;
use crate::Daemon;
use crate::commands::trace;
use crate::notation::{Ports, format_actions, ofctl};

pub async fn trace(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let views = daemon.views.snapshot();
    let (mut words, mut ports) = (Vec::new(), Ports::Numbered);
    for &argument in arguments {
        let is_bridge = views.topology.bridge_named(argument).is_some();
        match argument {
            "--names" => ports = Ports::Named(&views.topology),
            "-generate" | "--generate" => {
                bail!("a trace has no side effects; to send a frame, use netdev-dummy/receive")
            }
            _ if argument.starts_with('-') && !is_bridge => bail!("{argument:?} is not supported"),
            _ if words.is_empty() && !is_bridge && is_datapath(daemon, argument) => {}
            _ => words.push(argument.to_owned()),
        }
    }

    let mut text = String::new();
    for pass in trace::run(daemon, &views, &words)? {
        let translation = &pass.translation;
        let key = FlowKey { of_in_port: translation.of_in_port, ..pass.key };
        if !text.is_empty() {
            let rule = "=".repeat(79);
            writeln!(text, "\n{rule}\nrecirc({:#x})\n{rule}\n", key.recirc_id)?;
        }
        let flow = ofctl::format(&key, None);
        let title = format!("bridge({:?})", pass.bridge(&views.topology).unwrap_or_default());
        writeln!(text, "Flow: {flow}\n\n{title}\n{}", "-".repeat(title.len()))?;
        for (depth, step) in pass.steps() {
            writeln!(text, "{}{step}", "    ".repeat(depth + 1))?;
        }
        let last = translation.final_flow.as_ref().map(|last| ofctl::format(last, None));
        let last = last.filter(|last| *last != flow);
        writeln!(text, "\nFinal flow: {}", last.as_deref().unwrap_or("unchanged"))?;
        let megaflow = ofctl::format(&key, Some(&translation.mask));
        writeln!(text, "Megaflow: recirc_id={},eth,{megaflow}", key.recirc_id)?;
        writeln!(text, "Datapath actions: {}", format_actions(&translation.actions, &key, ports))?;
    }
    Ok(text)
}

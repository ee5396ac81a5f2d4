//! `troupe trace`: the pipeline that forwards, run on the same views, with its effects only told.

mod subject;

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_pipeline::{Effect, Input, Mode, Translation, translate};
use troupe_views::{Snapshot, Topology};
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, MAX_VLAN_TAGS};
use troupe_vocabulary::time::Time;

use super::Query;
use crate::Daemon;
use crate::notation::{Ports, format_actions, format_key};
use crate::table::printable;
use subject::Subject;

/// A frame is looked up again once for each bond or group that hashes it.
const MAX_PASSES: usize = 64;
const INPUT_DOWN: &str = "the input interface is not up, so no such frame can arrive now";
const HASH_UNKNOWN: &str =
    "the kernel's own hash is not known here, so the choice may differ; dp_hash tries another";

#[derive(Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[command(override_usage = "troupe trace [OPTIONS] [BRIDGE] FLOW [FRAME]")]
pub struct Trace {
    /// FLOW is "in_port=eth1,tcp,tp_dst=80", as for ovs-ofctl, or a key from `troupe flows` or
    /// `troupe drops`. FRAME, in hexadecimal, replaces its headers
    #[arg(required = true, value_name = "WORD")]
    words: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    passes: Vec<PassReport>,
}

#[derive(Debug, Serialize, Deserialize)]
struct PassReport {
    bridge: Option<String>,
    key: String,
    steps: Vec<Step>,
    /// What a real frame would cause besides being sent.
    effects: Vec<String>,
    actions: String,
    drop_reason: Option<String>,
    /// The key under the mask that would be cached.
    cached_key: String,
    /// Why the flow would not be cached now.
    slow_reason: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Step {
    depth: usize,
    text: String,
}

/// One lookup of the frame.
pub struct Pass {
    pub key: FlowKey,
    /// Where a real frame may fare differently.
    pub remark: Option<&'static str>,
    pub translation: Translation,
}

pub fn run(daemon: &Daemon, views: &Snapshot, words: &[String]) -> Result<Vec<Pass>> {
    let Subject { key, frame } = Subject::parse(&views.topology, words)?;
    let is_guess = key.dp_hash == 0 && !daemon.datapath.kind().has_known_hash();
    let is_down = views.topology.ifaces.get(&key.iface()).is_some_and(|iface| !iface.is_up());
    let (now, mut passes) = (Time::now(), Vec::<Pass>::new());
    let mut keys = vec![key];
    while let Some(&key) = keys.get(passes.len()).filter(|_| passes.len() < MAX_PASSES) {
        let mut translation = Translation::default();
        let frame = frame.as_deref().filter(|_| passes.is_empty());
        translate(
            views,
            Input { frame, ..Input::of_key(&key, now, Mode::Trace) },
            &mut translation,
        );
        follow_recirculations(key, &translation.actions, &mut keys);
        let remark = match passes.is_empty() {
            true => is_down.then_some(INPUT_DOWN),
            false => is_guess.then_some(HASH_UNKNOWN),
        };
        passes.push(Pass { key, remark, translation });
    }
    Ok(passes)
}

/// Adds the keys with which the datapath would look the frame up again.
fn follow_recirculations(mut key: FlowKey, actions: &[Action], keys: &mut Vec<FlowKey>) {
    let given_hash = key.dp_hash;
    for action in actions {
        match *action {
            Action::Recirculate(recirc_id) => keys.push(FlowKey { recirc_id, ..key }),
            Action::Hash { basis } if given_hash == 0 => {
                key.dp_hash = troupe_packet::flow_hash(&key, basis);
            }
            Action::Clone(ref actions) => follow_recirculations(key, actions, keys),
            Action::Set(ref write) => write.field.set_masked(&mut key, write.value, write.mask),
            Action::PushVlan { tpid, tci } => {
                key.vlan_tci = [tci, key.vlan_tci[0]];
                key.vlan_tpid = [tpid, key.vlan_tpid[0]];
            }
            Action::PopVlan => {
                key.vlan_tci = [key.vlan_tci[MAX_VLAN_TAGS - 1], 0];
                key.vlan_tpid = [key.vlan_tpid[MAX_VLAN_TAGS - 1], 0];
            }
            Action::PushMpls { ethertype, lse } => {
                key.mpls_lse = [lse, key.mpls_lse[0], key.mpls_lse[1]];
                key.eth_type = ethertype;
            }
            Action::PopMpls { ethertype } => {
                key.mpls_lse = [key.mpls_lse[1], key.mpls_lse[2], 0];
                key.eth_type = ethertype;
            }
            Action::Output(_)
            | Action::Hash { .. }
            | Action::PushPbb { .. }
            | Action::PopPbb
            | Action::Encapsulate(..)
            | Action::Sample { .. } => {}
        }
    }
}

impl Pass {
    pub fn bridge<'a>(&self, topology: &'a Topology) -> Option<&'a str> {
        // A frame from an endpoint enters by a tunnel port, which the translation then rests on.
        let Translation { dependencies, of_in_port, .. } = &self.translation;
        let tunnels = topology.tunnels.iter().filter(|(wanted, id)| {
            wanted.endpoint == self.key.iface() && dependencies.contains(&Dependency::Iface(**id))
        });
        let mut tunnels = tunnels.filter_map(|(_, id)| topology.ifaces.get(id));
        let tunnel = tunnels.find(|tunnel| tunnel.ofport == *of_in_port);
        let iface = tunnel.or(topology.ifaces.get(&self.key.iface()))?;
        Some(&topology.bridges.get(&iface.bridge)?.name)
    }

    pub fn steps(&self) -> impl Iterator<Item = (usize, &str)> {
        let notes = self.translation.notes.iter().map(|note| (note.depth, &*note.text));
        self.remark.map(|remark| (0, remark)).into_iter().chain(notes)
    }

    fn report(&self, topology: &Topology) -> PassReport {
        let (key, translation, ports) = (&self.key, &self.translation, Ports::Named(topology));
        let tell = |effect: &Effect| match effect {
            Effect::Learn(seen) => {
                let port = topology.ports.get(&seen.port).map_or("", |port| &port.name);
                format!(
                    "tell the learner that {} is on {port:?} in VLAN {}",
                    seen.key.mac, seen.key.vlan
                )
            }
            Effect::SlowProtocol(_) => "hand the frame to LACP".to_owned(),
            Effect::Bpdu(_) => "hand the frame to the spanning tree".to_owned(),
            Effect::Snoop(..) => "show the frame to multicast snooping".to_owned(),
            Effect::PatchLoop(_) => "report a loop of patch ports".to_owned(),
            Effect::PacketIn(..) => "send the frame to the controllers".to_owned(),
        };
        let has_no_actions = translation.actions.is_empty() && translation.drop.is_none();
        PassReport {
            bridge: self.bridge(topology).map(str::to_owned),
            key: format_key(key, None, ports),
            steps: self
                .steps()
                .map(|(depth, text)| Step { depth, text: text.to_owned() })
                .collect(),
            effects: translation.effects.iter().map(tell).collect(),
            actions: match has_no_actions {
                true => "none".to_owned(),
                false => format_actions(&translation.actions, key, ports),
            },
            drop_reason: translation.drop.map(|reason| reason.label().to_owned()),
            cached_key: format_key(key, Some(&translation.mask), ports),
            slow_reason: translation.slow.map(|reason| reason.label().to_owned()),
        }
    }
}

impl Query for Trace {
    const NAME: &str = "trace";
    type Report = Report;

    async fn answer(self, daemon: &Daemon) -> Result<Report> {
        let views = daemon.views.snapshot();
        let passes = run(daemon, &views, &self.words)?;
        Ok(Report { passes: passes.iter().map(|pass| pass.report(&views.topology)).collect() })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::table::write_sections(out, &self.passes, "")
    }
}

impl fmt::Display for PassReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Frame:   {}", self.key)?;
        writeln!(out, "Bridge:  {}", printable(self.bridge.as_deref().unwrap_or("none")))?;
        for Step { depth, text } in &self.steps {
            writeln!(out, "{}{}", "  ".repeat(depth + 1), printable(text))?;
        }
        self.effects.iter().try_for_each(|effect| writeln!(out, "Would:   {effect}"))?;
        let aside = |lead, reason: &Option<String>| {
            reason.as_ref().map_or(String::new(), |reason| format!(" ({lead}{reason})"))
        };
        writeln!(out, "Actions: {}{}", self.actions, aside("", &self.drop_reason))?;
        writeln!(out, "Mask:    {}{}", self.cached_key, aside("not cached: ", &self.slow_reason))
    }
}

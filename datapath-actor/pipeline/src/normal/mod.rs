//! The learning switch, which OpenFlow calls the NORMAL port.

mod announcement;
mod bond;
mod snooping;

use std::sync::Arc;

use troupe_config::{BondMode, VlanMode};
use troupe_views::{LearnRequest, MacEntry, Port, Via};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, Field, VLAN_VID_MASK};
use troupe_vocabulary::openflow::PortConfig;
use troupe_vocabulary::{MacAddr, MacKey};

use crate::context::Context;
use crate::egress::{self, Egress};
use crate::translation::{Effect, SlowReason};

/// Forwards `context.flow`, and leaves the frame as it found it.
pub fn forward(context: &mut Context<'_>) {
    context.note(|| "learning switch".to_owned());
    context.depth += 1;
    if let Err(reason) = admit_and_send(context) {
        context.drop_because(reason);
    }
    context.depth -= 1;
}

/// Learns from a frame on a port that may not forward yet.
pub fn only_learn(context: &mut Context<'_>) {
    _ = admit(context);
}

/// Learns the source, and returns the input port and the VLAN.
fn admit<'a>(context: &mut Context<'a>) -> Result<(Option<&'a Port>, u16), DropReason> {
    let ports = &context.views.topology.ports;
    let settings = &context.bridge.settings;
    let input = context.in_iface.and_then(|iface| Some((iface, ports.get(&iface.port)?.as_ref())));
    let in_port = input.map(|(_, port)| port);

    if in_port.is_some_and(|port| context.bridge.is_mirror_output(port.id)) {
        return Err(DropReason::MirrorOutput);
    }
    context.consult(Field::EthDst);
    if !settings.forward_bpdu && MacAddr(context.flow.eth_dst).is_reserved() {
        return Err(DropReason::ReservedMulticast);
    }
    let vlan = input_vlan(context, in_port)?;
    let learns = !settings.flood_vlans.contains(vlan);

    if let Some((iface, port)) = input {
        context.consult(Field::EthSrc);
        let source = MacKey { bridge: context.bridge.id, vlan, mac: MacAddr(context.flow.eth_src) };
        context.depend(Dependency::Mac(source));
        let entry = context.views.macs.get(&source);
        let via = match port.is_bonded() {
            true => bond::admit(context, port, iface, vlan, entry.as_ref())?,
            false => Via::PlainPort,
        };
        if learns && !source.mac.is_multicast() && source.mac != MacAddr::ZERO {
            learn(context, source, entry, port, via);
        }
    }
    Ok((in_port, vlan))
}

fn admit_and_send(context: &mut Context<'_>) -> Result<(), DropReason> {
    let (in_port, vlan) = admit(context)?;
    let mut egress = Egress::new(context, vlan);
    let sent = match destination(context, vlan) {
        Some(port) if in_port.is_some_and(|input| input.id == port.id) => Err(DropReason::SamePort),
        Some(port) => {
            context.depend(Dependency::Port(port.id));
            port.members.iter().filter(|_| !port.is_bonded()).for_each(|&member| {
                context.depend(Dependency::Link(member));
            });
            egress::to_port(context, &mut egress, port);
            Ok(())
        }
        None => spread(context, &mut egress, in_port),
    };
    egress.restore(context);
    sent
}

fn spread(
    context: &mut Context<'_>,
    egress: &mut Egress,
    in_port: Option<&Port>,
) -> Result<(), DropReason> {
    let vlan = egress.vlan;
    if MacAddr(context.flow.eth_dst).is_multicast()
        && let Some(listeners) = snooping::destinations(context, in_port, vlan)
    {
        return flood(context, egress, listeners, in_port)
            .then_some(())
            .ok_or(DropReason::NoListener);
    }
    context.note(|| format!("flood in VLAN {vlan}"));
    let everybody = context.views.topology.ports_of(context.bridge);
    flood(context, egress, everybody, in_port).then_some(()).ok_or(DropReason::NoOutputPort)
}

fn input_vlan(context: &mut Context<'_>, port: Option<&Port>) -> Result<u16, DropReason> {
    let vid = context.consult(Field::VlanTci) as u16 & VLAN_VID_MASK;
    let Some(port) = port else { return Ok(vid) };
    let vlan = context.vlan_at(port);
    if port.vlan.mode == VlanMode::Access && vid != 0 {
        return Err(DropReason::VlanTagOnAccessPort);
    }
    context.note(|| format!("{} port {:?}: VLAN {vlan}", port.vlan.mode.name(), port.name));
    if port.vlan.carries(vlan) { Ok(vlan) } else { Err(DropReason::VlanNotCarried) }
}

fn learn(context: &mut Context<'_>, key: MacKey, entry: Option<MacEntry>, port: &Port, via: Via) {
    let mac = key.mac;
    // Announcements matter only to bonds; elsewhere, looking for them would narrow the flow.
    let is_announcement =
        !context.bridge.bonds.is_empty() && announcement::is_announcement(context);
    let moves = match entry {
        Some(entry) if entry.is_static && entry.port != port.id => {
            return context.note(|| format!("{mac} is static on another port, and stays there"));
        }
        Some(entry) if entry.port == port.id && (entry.is_static || !is_announcement) => {
            context.note(|| format!("{mac} is known on {:?}", port.name));
            return context.account(entry.activity);
        }
        Some(entry) => entry.port != port.id,
        None => false,
    };
    context.note(|| format!("learn {mac} on {:?}", port.name));
    context.out.effects.push(Effect::Learn(LearnRequest {
        key,
        port: port.id,
        is_announcement,
        via,
    }));
    context.keep_uncached(SlowReason::Learning);
    // An answer to a moved host must not go the old way, nor a reflection beat the learner.
    context.out.waits_for_learner |= moves || has_slb_bond(context);
}

fn has_slb_bond(context: &Context<'_>) -> bool {
    let bonds = context.bridge.bonds.iter().filter_map(|id| context.views.topology.ports.get(id));
    let bonds = bonds.filter(|port| port.is_bonded());
    bonds.filter_map(|port| port.bond.as_ref()).any(|bond| bond.mode == BondMode::BalanceSlb)
}

fn destination<'a>(context: &mut Context<'a>, vlan: u16) -> Option<&'a Port> {
    let mac = MacAddr(context.flow.eth_dst);
    if mac.is_multicast() {
        return None;
    }
    let key = MacKey { bridge: context.bridge.id, vlan, mac };
    context.depend(Dependency::Mac(key));
    let port =
        context.views.macs.port_of(&key).and_then(|id| context.views.topology.ports.get(&id));
    // The learner may not have caught up with a change of the port's VLANs yet.
    let port =
        port.filter(|port| port.vlan.carries(vlan) && !context.bridge.is_mirror_output(port.id));
    context.note(|| match port {
        Some(port) => format!("{mac} is learned on {:?}", port.name),
        None => format!("{mac} is not learned"),
    });
    port.map(AsRef::as_ref)
}

/// Sends the frame to those of `ports` that can take it, except `in_port`. False if none can.
fn flood<'a>(
    context: &mut Context<'a>,
    egress: &mut Egress,
    ports: impl IntoIterator<Item = &'a Arc<Port>>,
    in_port: Option<&Port>,
) -> bool {
    let ports = egress.flood_ports(context, ports, |context, port| {
        let is_excluded = |&iface| context.port_config(iface).contains(PortConfig::NO_FLOOD);
        in_port.is_none_or(|input| input.id != port.id) && !port.members.iter().any(is_excluded)
    });
    ports.iter().for_each(|port| egress::to_port(context, egress, port));
    !ports.is_empty()
}

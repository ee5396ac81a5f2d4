//! Copies of frames for the bridge's mirrors. Each destination gets at most one copy of a frame.

use troupe_config::MirrorConfig;
use troupe_views::{Mirror, Port};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::{Dependency, Field};

use super::vlan::Egress;
use crate::context::Context;

pub fn copy_input(context: &mut Context<'_>, port: &Port) {
    let claimed = claim_input(context, port);
    send_as_it_is(context, claimed);
}

/// Mirrors a frame that a rule sends to the port.
pub fn copy_output(context: &mut Context<'_>, port: &Port) {
    let claimed = claim(context, port, None, |it| it.select_dst_port.contains(&port.name));
    send_as_it_is(context, claimed);
}

/// Mirrors a frame that the learning switch is about to send to the port.
pub fn copy_leaving(context: &mut Context<'_>, port: &Port, egress: &mut Egress) {
    let (vlan, priority) = (Some(egress.vlan), egress.priority);
    // The frame loses its priority with its tag.
    egress.priority = port.vlan.wire_vid(egress.vlan).map_or(0, |_| priority);
    for (mirror, _) in claim(context, port, vlan, |it| it.select_dst_port.contains(&port.name)) {
        send(context, mirror, egress);
    }
    egress.priority = priority;
}

/// Alone, this is for a recirculated frame whose first pass made the copies.
pub fn claim_input<'a>(context: &mut Context<'a>, port: &Port) -> Vec<(&'a Mirror, u16)> {
    claim(context, port, None, |mirror| mirror.select_src_port.contains(&port.name))
}

/// The mirrors that select the frame at this port and have no copy of it yet, with its VLAN. That
/// is read from the frame unless it is `known`.
fn claim<'a>(
    context: &mut Context<'a>,
    port: &Port,
    known: Option<u16>,
    names_port: impl Fn(&MirrorConfig) -> bool,
) -> Vec<(&'a Mirror, u16)> {
    let (mirrors, mut claimed) = (&context.bridge.mirrors, Vec::new());
    let destination = |mirror: &Mirror| (mirror.output, mirror.config.output_vlan);
    for (index, mirror) in mirrors.iter().enumerate() {
        let config = &mirror.config;
        if context.mirrored & 1 << index != 0 || !(config.select_all || names_port(config)) {
            continue;
        }
        let vlan = known.unwrap_or_else(|| context.vlan_at(port));
        if config.select_vlan.is_empty() || config.select_vlan.contains(vlan) {
            let alike = (0..).zip(mirrors).filter(|(_, it)| destination(it) == destination(mirror));
            alike.for_each(|(index, _)| context.mirrored |= 1 << index);
            claimed.push((mirror, vlan));
        }
    }
    claimed
}

fn send_as_it_is(context: &mut Context<'_>, claimed: Vec<(&Mirror, u16)>) {
    for (mirror, vlan) in claimed {
        let mut egress = Egress::new(context, vlan);
        send(context, mirror, &mut egress);
        egress.restore(context);
    }
}

fn send(context: &mut Context<'_>, mirror: &Mirror, egress: &mut Egress) {
    let (topology, bridge, vlan) = (&context.views.topology, context.bridge, egress.vlan);
    // Link protocols would confuse the switches that carry the mirror's VLAN.
    if let Some(output_vlan) = mirror.config.output_vlan
        && (output_vlan == vlan
            || MacAddr::from_u64(context.consult(Field::EthDst) as u64).is_reserved())
    {
        return;
    }
    context.note(|| format!("mirror {:?} takes a copy", mirror.config.name));
    context.depend(Dependency::PortSet(bridge.id));
    context.account(mirror.copied.clone());
    context.aside(|context| {
        egress.vlan = mirror.config.output_vlan.unwrap_or(vlan);
        let ports = match mirror.output.and_then(|port| topology.ports.get(&port)) {
            Some(port) => vec![port],
            None => egress.flood_ports(context, topology.ports_of(bridge), |_, _| true),
        };
        ports.into_iter().for_each(|port| egress.send(context, port));
        egress.vlan = vlan;
    });
}

//! Copies of frames for the bridge's mirrors. Each mirror takes at most one copy of a frame.

use troupe_config::{MacAddr, MirrorConfig};
use troupe_messages::flow::{Dependency, Field};
use troupe_messages::view::{Mirror, Port};

use crate::context::Context;
use crate::egress::Egress;
use crate::normal;

pub fn copy_input(context: &mut Context<'_>, port: &Port) {
    for (mirror, vlan) in claim_input(context, port) {
        send(context, mirror, vlan);
    }
}

pub fn copy_output(context: &mut Context<'_>, port: &Port) {
    for (mirror, vlan) in claim(context, port, |mirror| mirror.select_dst_port.contains(&port.name))
    {
        send(context, mirror, vlan);
    }
}

/// Alone, this is for a recirculated frame whose first pass made the copies.
pub fn claim_input<'a>(context: &mut Context<'a>, port: &Port) -> Vec<(&'a Mirror, u16)> {
    claim(context, port, |mirror| mirror.select_src_port.contains(&port.name))
}

/// The mirrors that select the frame at this port and have no copy of it yet, with its VLAN.
fn claim<'a>(
    context: &mut Context<'a>,
    port: &Port,
    names_port: impl Fn(&MirrorConfig) -> bool,
) -> Vec<(&'a Mirror, u16)> {
    let mut claimed = Vec::new();
    for (index, mirror) in context.bridge.mirrors.iter().enumerate() {
        let (config, bit) = (&mirror.config, 1 << index);
        if context.mirrored & bit != 0 || !(config.select_all || names_port(config)) {
            continue;
        }
        let vlan = normal::vlan_at(context, port);
        if config.select_vlan.is_empty() || config.select_vlan.contains(&vlan) {
            context.mirrored |= bit;
            claimed.push((mirror, vlan));
        }
    }
    claimed
}

fn send(context: &mut Context<'_>, mirror: &Mirror, vlan: u16) {
    let (topology, bridge) = (&context.views.topology, context.bridge);
    // Link protocols would confuse the switches that carry the mirror's VLAN.
    if mirror.config.output_vlan.is_some()
        && normal::is_reserved(MacAddr::from_u64(context.consult(Field::EthDst) as u64))
    {
        return;
    }
    context.note(|| format!("mirror {:?} takes a copy", mirror.config.name));
    context.depend(Dependency::PortSet(bridge.id));
    context.account(mirror.copied.clone());
    context.aside(|context| {
        let mirrored = std::mem::replace(&mut context.mirrored, u32::MAX);
        let mut egress = Egress::new(context, mirror.config.output_vlan.unwrap_or(vlan));
        match mirror.output.and_then(|port| topology.ports.get(&port)) {
            Some(port) => egress.send(context, port),
            None => _ = normal::flood(context, &mut egress, topology.ports_of(bridge), None),
        }
        egress.restore(context);
        context.mirrored = mirrored;
    });
}

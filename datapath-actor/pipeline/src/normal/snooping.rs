//! Where multicast goes on a bridge that snoops IGMP and MLD.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use troupe_config::SnoopingPort;
use troupe_packet::membership::{self, IGMP, MLD_TYPES, Message};
use troupe_views::{MembershipKey, Port, QUERIERS, is_snooped};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::{Field, ethertype, ip_proto};
use troupe_vocabulary::ids::PortId;

use crate::context::Context;
use crate::translation::{Effect, SlowReason};

/// The ports for a frame with a multicast destination, or `None` to flood it. The caller leaves
/// out the input port and those that cannot take the frame.
pub fn destinations<'a>(
    context: &mut Context<'a>,
    in_port: Option<&Port>,
    vlan: u16,
) -> Option<Vec<&'a Arc<Port>>> {
    let settings = context.bridge.settings.features.snooping.as_ref()?;
    if !context.flow.is_ip() || MacAddr(context.flow.eth_dst) == MacAddr::BROADCAST {
        return None;
    }
    if is_membership_message(context) {
        return take_message(context, in_port, vlan);
    }
    let group = match context.flow.eth_type {
        ethertype::IPV4 => IpAddr::from(Ipv4Addr::from_bits(context.consult(Field::NwDst) as u32)),
        _ => Ipv6Addr::from_bits(context.consult(Field::Ipv6Dst)).into(),
    };
    if !is_snooped(group) {
        return None;
    }
    let mut ports = audience(context, vlan, Some(group));
    context.note(|| format!("ports that listen to {group}: {}", ports.len()));
    if ports.is_empty() && !settings.disable_flood_unregistered {
        return None;
    }
    ports.extend(audience(context, vlan, None));
    Some(together_with(context, &ports, |port| port.flood))
}

fn is_membership_message(context: &mut Context<'_>) -> bool {
    match (context.flow.eth_type, context.consult(Field::NwProto) as u8) {
        (ethertype::IPV4, IGMP) => true,
        (ethertype::IPV6, ip_proto::ICMPV6) => {
            MLD_TYPES.contains(&(context.consult(Field::TpSrc) as u8))
        }
        _ => false,
    }
}

/// Other hosts must not hear a report, or those that speak an old version would keep theirs back.
fn take_message<'a>(
    context: &mut Context<'a>,
    in_port: Option<&Port>,
    vlan: u16,
) -> Option<Vec<&'a Arc<Port>>> {
    context.keep_uncached(SlowReason::Protocol);
    if let Some(port) = in_port {
        context.deliver(Effect::Snoop(port.id, vlan), SlowReason::Protocol);
    }
    let frame = context.input.frame?;
    let Message::Report(_) = membership::read(frame)? else { return None };
    let mut askers = audience(context, vlan, None);
    askers.extend(audience(context, vlan, QUERIERS));
    context.note(|| format!("a membership report; ports with a querier: {}", askers.len()));
    // Until a querier is known, other switches learn of listeners only from flooded reports.
    let is_flooded = askers.is_empty() && !membership::silences_others(frame);
    (!is_flooded).then(|| together_with(context, &askers, |port| port.flood_reports))
}

fn audience(context: &mut Context<'_>, vlan: u16, group: Option<IpAddr>) -> BTreeSet<PortId> {
    let audience = MembershipKey { bridge: context.bridge.id, vlan, group };
    context.depend(audience.dependency());
    let ports = context.views.multicast.audiences.get(&audience);
    ports.into_iter().flat_map(|ports| ports.keys().copied()).collect()
}

fn together_with<'a>(
    context: &Context<'a>,
    ports: &BTreeSet<PortId>,
    always_gets_it: fn(&SnoopingPort) -> bool,
) -> Vec<&'a Arc<Port>> {
    let all = context.views.topology.ports_of(context.bridge);
    all.filter(|port| ports.contains(&port.id) || always_gets_it(&port.features.snooping)).collect()
}

//! Output to tunnel ports, which share the datapath port of their endpoint.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use troupe_config::{OrFlow, TunnelSettings};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, FlowKey, TunnelHeader};

use crate::context::Context;

fn address(ipv4: u32, ipv6: [u8; 16]) -> Option<IpAddr> {
    let candidates = [Ipv4Addr::from(ipv4).into(), Ipv6Addr::from(ipv6).into()];
    candidates.into_iter().find(|address: &IpAddr| !address.is_unspecified())
}

pub fn source(key: &FlowKey) -> Option<IpAddr> {
    address(key.tun_src, key.tun_ipv6_src)
}

pub fn destination(key: &FlowKey) -> Option<IpAddr> {
    address(key.tun_dst, key.tun_ipv6_dst)
}

pub fn encapsulate(context: &mut Context<'_>, tunnel: &TunnelSettings) -> Result<(), DropReason> {
    let (flow, encapsulation) = (&context.flow, tunnel.endpoint.encapsulation);
    let endpoint =
        *context.views.topology.endpoints.get(&tunnel.endpoint).ok_or(DropReason::NoOutputPort)?;
    // Unless a rule sets one, the destination of a frame from a tunnel is still this host.
    let set_by_rule = address(
        if flow.tun_dst == context.input.key.tun_dst { 0 } else { flow.tun_dst },
        if flow.tun_ipv6_dst == context.input.key.tun_ipv6_dst {
            [0; 16]
        } else {
            flow.tun_ipv6_dst
        },
    );
    let remote = tunnel.remote_ip.fixed().or(set_by_rule).ok_or(DropReason::TunnelNoRemote)?;
    let local = match tunnel.local_ip {
        Some(OrFlow::Fixed(local)) => Some(local),
        Some(OrFlow::Flow) => source(flow).filter(|_| source(flow) != source(context.input.key)),
        None => None,
    };
    if local.is_some_and(|local| local.is_ipv6() != remote.is_ipv6())
        || !encapsulation.runs_over(remote)
    {
        return Err(DropReason::TunnelNoRemote);
    }
    let header = TunnelHeader {
        remote,
        local,
        key: tunnel.key.fixed().unwrap_or(flow.tun_id) & encapsulation.max_key(),
        udp_port: tunnel.endpoint.udp_port,
        ttl: tunnel.ttl,
        tos: tunnel.tos,
        dont_fragment: tunnel.df_default,
        checksum: tunnel.csum,
    };
    context.note(|| format!("in {} to {remote}, key {}", encapsulation.name(), header.key));
    context.out.actions.push(Action::Encapsulate(endpoint, Box::new(header)));
    Ok(())
}

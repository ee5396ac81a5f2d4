//! The way into a bridge: what can take or stop a frame before the tables see it.

use troupe_views::tables::Pipeline;
use troupe_views::{BPDU_ADDRESS, Iface, Topology, TunnelMatch};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Dependency, Field, FlowKey, ethertype};
use troupe_vocabulary::link::PortState;
use troupe_vocabulary::openflow::{FragmentHandling, PortConfig};

use crate::context::Context;
use crate::egress::tunnel;
use crate::normal;
use crate::translation::{Effect, SlowReason, Translation};

/// A BPDU has a length where other frames have their type.
const FIRST_ETHERTYPE: u16 = 0x600;

/// They are zero for a frame from any other kind of port, so nothing else need consult them.
const TUNNEL_FIELDS: [Field; 5] =
    [Field::TunId, Field::TunSrc, Field::TunDst, Field::TunIpv6Src, Field::TunIpv6Dst];

/// The tunnel port that a frame from an endpoint belongs to: the one that fixes most.
pub fn tunnel_port<'a>(
    topology: &'a Topology,
    key: &FlowKey,
    out: &mut Translation,
) -> Option<&'a Iface> {
    TUNNEL_FIELDS.into_iter().for_each(|field| out.mask.add(field));
    for id in [Some(key.tun_id), None] {
        for remote in [tunnel::source(key), None] {
            for local in [tunnel::destination(key), None] {
                let wanted = TunnelMatch { endpoint: key.iface(), remote, local, key: id };
                if let Some(iface) = topology.tunnels.get(&wanted) {
                    out.dependencies.push(Dependency::Iface(*iface));
                    return topology.ifaces.get(iface).map(AsRef::as_ref);
                }
            }
        }
    }
    None
}

/// Whether the bond actor takes the frame, before any table sees it.
pub fn takes_slow_protocol(context: &mut Context<'_>, iface: &Iface) -> bool {
    if context.flow.eth_type != ethertype::SLOW_PROTOCOLS || context.flow.vlan_tci[0] != 0 {
        return false;
    }
    context.depend(Dependency::BondInput(iface.id));
    let member = context.views.bonds.get(&iface.port).and_then(|bond| bond.member(iface.id));
    let runs_lacp = member.is_some_and(|member| member.lacp.is_some());
    if runs_lacp {
        context.note(|| format!("taken by LACP on {:?}", iface.name));
        context.deliver(Effect::SlowProtocol(iface.id), SlowReason::Protocol);
    }
    runs_lacp
}

/// Whether a frame that has just entered the bridge goes on to its tables. If not, this has
/// delivered it as a BPDU, or given the reason to drop it, perhaps after `normal::only_learn`.
pub fn tree_admits(context: &mut Context<'_>, iface: &Iface) -> bool {
    if context.bridge.settings.features.spanning_tree.is_none() {
        return true;
    }
    context.depend(Dependency::Port(iface.port));
    let state = context.views.tree_state(iface.port);
    if context.flow.eth_type < FIRST_ETHERTYPE
        && context.consult(Field::EthDst) == BPDU_ADDRESS.to_u64().into()
    {
        // Passed on, it would reach our neighbours as if we had sent it.
        if state.is_some() {
            context.deliver(Effect::Bpdu(iface.id), SlowReason::Protocol);
        } else {
            context.drop_because(DropReason::ReservedMulticast);
        }
        return false;
    }
    let Some(state) = state else { return true };
    context.note(|| format!("spanning tree: {:?} is {}", iface.name, state.name()));
    if state == PortState::Learning {
        normal::only_learn(context);
    }
    if state != PortState::Forwarding {
        context.drop_because(DropReason::SpanningTree);
    }
    state == PortState::Forwarding
}

/// Whether the settings of the switch and of the input port let the frame in.
pub fn check_settings(context: &mut Context<'_>, pipeline: &Pipeline) -> Result<(), DropReason> {
    let config = context.in_iface.map(|iface| pipeline.port_config(iface.id)).unwrap_or_default();
    let refuses_data = config.contains(PortConfig::NO_RECV);
    let refuses_stp = config.contains(PortConfig::NO_RECV_STP);
    let is_stp = refuses_data != refuses_stp
        && context.consult(Field::EthDst) == BPDU_ADDRESS.to_u64().into();
    if config.contains(PortConfig::PORT_DOWN) || if is_stp { refuses_stp } else { refuses_data } {
        return Err(DropReason::PortDisabled);
    }
    let drops_fragments = pipeline.config.fragments == FragmentHandling::Drop;
    if drops_fragments && context.flow.is_ip() && context.consult(Field::NwFrag) != 0 {
        return Err(DropReason::Fragment);
    }
    Ok(())
}

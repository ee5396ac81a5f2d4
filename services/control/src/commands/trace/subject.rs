//! Works out which frame the user wants traced, and where it comes in.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use troupe_config::{OrFlow, PortType, TunnelSettings};
use troupe_views::{Bridge, Iface, Topology};
use troupe_vocabulary::flow::{Field, FlowKey, STAGE_ENDS};
use troupe_vocabulary::ids::{IfaceId, OFPORT_LOCAL};

use crate::daemon::{find_bridge, find_iface};
use crate::notation::{Described, is_key_notation, parse_flow, parse_frame};
use crate::table::joined;

/// A bridge's own port, as OpenFlow 1.0 numbers it.
const SHORT_LOCAL: u32 = 65_534;

pub struct Subject {
    pub key: FlowKey,
    pub frame: Option<Vec<u8>>,
}

impl Subject {
    /// Reads the words `[BRIDGE] FLOW [FRAME]`.
    pub fn parse(topology: &Topology, words: &[String]) -> Result<Self> {
        let is_flow =
            |word: &str| word.contains(['=', '(']) && topology.bridge_named(word).is_none();
        let (bridge, words) = match words {
            [first, rest @ ..]
                if !is_flow(first)
                    && (!rest.is_empty() || topology.bridge_named(first).is_some()) =>
            {
                (Some(find_bridge(topology, first)?), rest)
            }
            _ => (None, words),
        };
        let (text, frame) =
            words.split_first().context("describe the frame, as in \"in_port=eth1,tcp\"")?;
        let Described { mut key, in_port } = parse_flow(text)?;
        let in_port =
            in_port.context("say where the frame comes in, as in \"in_port=eth1,tcp\"")?;
        let iface = input(topology, bridge, &in_port, is_key_notation(text))?;

        let frame = (!frame.is_empty()).then(|| parse_frame(&frame.concat())).transpose()?;
        if let Some(frame) = &frame {
            key.words_mut()[STAGE_ENDS[0]..].fill(0);
            troupe_packet::extract(frame, &mut key);
        }
        key.in_port = iface.id.0;
        if let PortType::Tunnel(tunnel) = &iface.kind {
            key.in_port = topology.endpoints.get(&tunnel.endpoint).context("it has no endpoint")?.0;
            add_outer_headers(&mut key, tunnel);
        }
        Ok(Self { key, frame })
    }
}

/// Fills in what the tunnel's far end would send, where the user has not.
fn add_outer_headers(key: &mut FlowKey, tunnel: &TunnelSettings) {
    let placed = |address, ipv4, ipv6| match address {
        IpAddr::V4(address) => (ipv4, address.to_bits().into()),
        IpAddr::V6(address) => (ipv6, address.to_bits()),
    };
    let (remote, local) = (tunnel.remote_ip.fixed(), tunnel.local_ip.and_then(OrFlow::fixed));
    let values = [
        tunnel.key.fixed().map(|id| (Field::TunId, id.into())),
        remote.map(|address| placed(address, Field::TunSrc, Field::TunIpv6Src)),
        local.map(|address| placed(address, Field::TunDst, Field::TunIpv6Dst)),
    ];
    for (field, value) in values.into_iter().flatten() {
        if field.get(key) == 0 {
            field.set(key, value);
        }
    }
}

/// A number is the datapath's in a key, and otherwise OpenFlow's.
fn input<'a>(
    topology: &'a Topology,
    bridge: Option<&'a Bridge>,
    port: &str,
    is_in_key: bool,
) -> Result<&'a Iface> {
    let number = match port.parse() {
        Ok(SHORT_LOCAL) if !is_in_key => Some(OFPORT_LOCAL),
        _ if port.eq_ignore_ascii_case("local") && !is_in_key => Some(OFPORT_LOCAL),
        number => number.ok(),
    };
    let id = match number {
        Some(number) if is_in_key => Some(IfaceId(number)),
        Some(number) => {
            let only = topology.bridges.values().next().filter(|_| topology.bridges.len() == 1);
            let bridge = bridge.or(only.map(|only| &**only));
            let bridge = bridge.context("name the bridge first, or give in_port by name")?;
            bridge.ofports.get(&number).copied()
        }
        None => Some(named(topology, port)?.id),
    };
    let iface = id.and_then(|id| topology.ifaces.get(&id));
    let iface =
        iface.with_context(|| format!("there is no port {port}; `troupe show` lists them"))?;
    if let Some(bridge) = bridge.filter(|_| !matches!(iface.kind, PortType::TunnelEndpoint(_))) {
        ensure!(iface.bridge == bridge.id, "{:?} is not on bridge {:?}", iface.name, bridge.name);
    }
    Ok(iface)
}

fn named<'a>(topology: &'a Topology, name: &str) -> Result<&'a Iface> {
    let Some(port) = topology.port_named(name).filter(|_| topology.iface_named(name).is_none())
    else {
        return find_iface(topology, name);
    };
    let members = port.members.iter().filter_map(|id| topology.ifaces.get(id));
    let members = joined(members.map(|member| format!("{:?}", member.name)), ", ");
    bail!("{name:?} is a bond; give the member that the frame comes in on: {members}")
}

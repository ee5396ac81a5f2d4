//! Works out which frame the user wants traced, and where it comes in.

use anyhow::{Context, Result, bail, ensure};
use troupe_messages::flow::FlowKey;
use troupe_messages::ids::{IfaceId, OFPORT_LOCAL};
use troupe_messages::view::{Bridge, Iface, Topology};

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
    /// From `[BRIDGE] FLOW [FRAME]`.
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
            let FlowKey { recirc_id, dp_hash, tun_id, tun_src, tun_dst, .. } = key;
            key = FlowKey { recirc_id, dp_hash, tun_id, tun_src, tun_dst, ..FlowKey::default() };
            troupe_packet::extract(frame, &mut key);
        }
        Ok(Self { key: FlowKey { in_port: iface.id.0, ..key }, frame })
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
    if let Some(bridge) = bridge {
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

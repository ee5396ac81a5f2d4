//! Finds the ports' parts that fall, without validating the whole configuration for each.
//!
//! A port can conflict only with its own bridge's settings, and with the few ports that want the same
//! number, tunnel or UDP port. So each is tried in a configuration that has nothing else.

use std::net::IpAddr;

use foldhash::HashMap;
use troupe_config::{BridgeConfig, Config, OrFlow, PortType, TunnelEndpoint};

use super::admission::{Admission, BridgePart};

/// What only one port can have, or only ports that agree.
#[derive(PartialEq, Eq, Hash)]
enum Resource {
    /// The first number is the index of its bridge.
    Ofport(usize, u16),
    Tunnel(TunnelEndpoint, Option<IpAddr>, Option<IpAddr>, Option<u64>),
    UdpPort(u16),
}

fn resources(index: usize, bridge: &BridgeConfig) -> Vec<Resource> {
    let members = bridge.bonds.iter().flat_map(|bond| &bond.member_settings);
    let ofports = bridge.ports.iter().map(|it| it.ofport).chain(members.map(|it| it.ofport));
    let mut resources = Vec::from_iter(ofports.flatten().map(|it| Resource::Ofport(index, it)));
    for port in &bridge.ports {
        if let PortType::Tunnel(it) = &port.kind {
            let local = it.local_ip.and_then(OrFlow::fixed);
            resources.push(Resource::Tunnel(
                it.endpoint,
                it.remote_ip.fixed(),
                local,
                it.key.fixed(),
            ));
            resources.push(Resource::UdpPort(it.endpoint.udp_port));
        }
    }
    resources
}

/// Refuses the parts that fall, and returns the others. Each port comes with the index of its bridge
/// in `admission`, which has the bridges' settings and no port yet.
pub fn screen<'a>(
    admission: &mut Admission<'_>,
    ports: impl Iterator<Item = (usize, &'a [BridgePart])>,
) -> Vec<(usize, &'a BridgePart)> {
    let bridges = std::mem::take(&mut admission.config.bridges);
    let mut trial = admission.config.clone();
    let mut holders: HashMap<Resource, usize> = HashMap::default();
    let mut passed: Vec<(usize, Vec<&BridgePart>)> = Vec::new();
    for (index, parts) in ports {
        let Some(bridge) = bridges.get(index) else { continue };
        let wanted = resources(index, &alone(&bridge.name, parts.iter()));
        let mut rivals = Vec::from_iter(wanted.iter().filter_map(|it| holders.get(it).copied()));
        rivals.sort_unstable();
        rivals.dedup();
        trial.bridges.clear();
        for (index, parts) in rivals.into_iter().map(|rival| &passed[rival]) {
            let place = place_of(&mut trial, &bridges[*index]);
            parts.iter().for_each(|part| (part.apply)(&mut trial.bridges[place]));
        }
        let (place, mut kept) = (place_of(&mut trial, bridge), Vec::new());
        // Last, so that an error names the port that has the resource as the other one.
        let own = trial.bridges.remove(place);
        trial.bridges.push(own);
        let place = trial.bridges.len() - 1;
        for part in parts {
            let before = trial.bridges[place].clone();
            (part.apply)(&mut trial.bridges[place]);
            match trial.validate() {
                Ok(()) => kept.push(part),
                Err(error) => {
                    admission.refuse(part, &error);
                    trial.bridges[place] = before;
                }
            }
        }
        for resource in resources(index, &alone(&bridge.name, kept.iter().copied())) {
            holders.entry(resource).or_insert(passed.len());
        }
        passed.push((index, kept));
    }
    admission.config.bridges = bridges;
    let with_index = |(index, parts): (usize, Vec<_>)| parts.into_iter().map(move |it| (index, it));
    passed.into_iter().flat_map(with_index).collect()
}

fn alone<'a>(bridge: &str, parts: impl Iterator<Item = &'a BridgePart>) -> BridgeConfig {
    let mut bridge = BridgeConfig::new(bridge);
    parts.for_each(|part| (part.apply)(&mut bridge));
    bridge
}

/// Adds the bridge if it is not there.
fn place_of(trial: &mut Config, bridge: &BridgeConfig) -> usize {
    trial.bridges.iter().position(|it| it.name == bridge.name).unwrap_or_else(|| {
        trial.bridges.push(bridge.clone());
        trial.bridges.len() - 1
    })
}

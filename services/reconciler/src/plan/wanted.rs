//! Which of a bridge's ports have to be planned again.

use std::sync::Arc;

use foldhash::HashSet;
use troupe_config::{
    BondConfig, BondSettings, BridgeConfig, LacpMode, PortConfig, PortFeatures, PortType,
    VlanConfig,
};
use troupe_views::{Bridge, Topology};
use troupe_vocabulary::ids::OFPORT_LOCAL;

/// A port as the configuration has it, whichever table it came from.
pub struct WantedPort<'a> {
    pub name: &'a str,
    pub vlan: VlanConfig,
    pub features: PortFeatures,
    pub bond: Option<&'a BondSettings>,
    pub members: Vec<WantedIface<'a>>,
}

pub struct WantedIface<'a> {
    pub name: &'a str,
    pub kind: PortType,
    pub ofport: Option<u32>,
}

impl<'a> WantedPort<'a> {
    fn single(name: &'a str, port: &PortConfig, ofport: Option<u32>) -> Self {
        let members = vec![WantedIface { name, kind: port.kind.clone(), ofport }];
        Self { name, vlan: port.vlan.clone(), features: port.features.clone(), bond: None, members }
    }

    fn bond(bond: &'a BondConfig) -> Self {
        let member = |name: &'a String| {
            let settings = bond.member_settings.iter().find(|it| it.name == *name);
            let ofport = settings.and_then(|it| it.ofport).map(u32::from);
            WantedIface { name, kind: PortType::System, ofport }
        };
        Self {
            name: &bond.name,
            vlan: bond.vlan.clone(),
            features: bond.features.clone(),
            bond: (bond.members.len() > 1 || bond.settings.lacp != LacpMode::Off)
                .then_some(&bond.settings),
            members: bond.members.iter().map(member).collect(),
        }
    }
}

/// A changed port both leaves and comes. So does the bridge's own, always.
pub struct Difference<'a> {
    /// `None` stands for all.
    pub leaving: Option<HashSet<&'a str>>,
    pub coming: Vec<WantedPort<'a>>,
}

impl<'a> Difference<'a> {
    pub fn of(
        bridge: &'a BridgeConfig,
        before: Option<(&'a BridgeConfig, &Arc<Bridge>)>,
        topology: &Topology,
    ) -> Self {
        let partial = before.and_then(|(before, planned)| {
            let (old_ports, ports) = middles(&before.ports, &bridge.ports);
            let (old_bonds, bonds) = middles(&before.bonds, &bridge.bonds);
            let leaving: HashSet<&str> = (old_ports.iter().map(|port| port.name.as_str()))
                .chain(old_bonds.iter().map(|bond| bond.name.as_str()))
                .collect();
            let coming = wanted(bridge, ports, bonds);
            // A port that has to give its number up does not stay as it is.
            let displaces = (coming.iter().skip(1).flat_map(|port| &port.members))
                .filter_map(|iface| topology.ifaces.get(planned.ofports.get(&iface.ofport?)?))
                .filter_map(|holder| topology.ports.get(&holder.port))
                .any(|holder| !leaving.contains(holder.name.as_str()));
            (!displaces).then_some(Self { leaving: Some(leaving), coming })
        });
        partial.unwrap_or_else(|| Self {
            leaving: None,
            coming: wanted(bridge, &bridge.ports, &bridge.bonds),
        })
    }
}

/// The bridge's own port, and then these.
fn wanted<'a>(
    bridge: &'a BridgeConfig,
    ports: &'a [PortConfig],
    bonds: &'a [BondConfig],
) -> Vec<WantedPort<'a>> {
    let implied = PortConfig::new("", PortType::Internal);
    let own = bridge.ports.iter().find(|port| port.name == bridge.name).unwrap_or(&implied);
    let others = ports.iter().filter(|port| port.name != bridge.name);
    std::iter::once(WantedPort::single(&bridge.name, own, Some(OFPORT_LOCAL)))
        .chain(others.map(|port| WantedPort::single(&port.name, port, port.ofport.map(u32::from))))
        .chain(bonds.iter().map(WantedPort::bond))
        .collect()
}

/// Both lists, less what they start and end with alike.
fn middles<'a, T: PartialEq>(old: &'a [T], new: &'a [T]) -> (&'a [T], &'a [T]) {
    let head = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let (old, new) = (&old[head..], &new[head..]);
    let tail = old.iter().rev().zip(new.iter().rev()).take_while(|(old, new)| old == new).count();
    (&old[..old.len() - tail], &new[..new.len() - tail])
}

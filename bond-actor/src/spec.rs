//! What the topology says about one bond.

use std::collections::HashMap;
use std::sync::Arc;

use troupe_config::{BondSettings, LacpMode, LacpTime, VlanConfig};
use troupe_views::{LacpInfo, LacpState, Port, Topology};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};

/// The lowest, so that a partner with an opinion on which links to use has its way.
const LACP_PORT_PRIORITY: u16 = u16::MAX;

#[derive(Clone, Debug, PartialEq)]
pub struct BondSpec {
    pub port: PortId,
    pub bridge: BridgeId,
    pub bridge_mac: MacAddr,
    pub name: String,
    pub vlan: VlanConfig,
    pub settings: Arc<BondSettings>,
    pub members: Vec<MemberSpec>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberSpec {
    pub iface: IfaceId,
    pub name: String,
    pub ofport: u32,
    pub ifindex: u32,
    pub mac: MacAddr,
    pub carrier: bool,
}

impl BondSpec {
    /// `ended` has, by ifindex, the periods of carrier that the link monitor saw end. The topology
    /// learns of that later. A link that returns counts once the topology has its new period, since
    /// translation sends nothing to an interface that the topology calls down, or is about to.
    pub fn read(topology: &Topology, port: &Port, ended: &HashMap<u32, u64>) -> Option<Self> {
        let settings = port.bond.clone()?;
        let members = port.members.iter().filter_map(|id| topology.ifaces.get(id)).map(|iface| {
            let link = iface.link().copied().unwrap_or_default();
            MemberSpec {
                iface: iface.id,
                name: iface.name.clone(),
                ofport: iface.ofport,
                ifindex: link.ifindex,
                mac: link.mac,
                carrier: iface.is_up()
                    && ended.get(&link.ifindex).is_none_or(|&it| it < link.up_period),
            }
        });
        Some(Self {
            port: port.id,
            bridge: port.bridge,
            bridge_mac: topology.bridges.get(&port.bridge)?.mac,
            name: port.name.clone(),
            vlan: port.vlan.clone(),
            settings,
            members: members.collect(),
        })
    }

    /// What a member says of itself in LACPDUs; `None` without LACP.
    pub fn lacp_actor(&self, member: &MemberSpec, key: u16) -> Option<LacpInfo> {
        let settings = &self.settings;
        let mut state = LacpState::AGGREGATION;
        state.set(LacpState::ACTIVITY, settings.lacp == LacpMode::Active);
        state.set(LacpState::TIMEOUT, settings.lacp_time == LacpTime::Fast);
        (settings.lacp != LacpMode::Off).then_some(LacpInfo {
            system_priority: settings.lacp_system_priority,
            system: settings.lacp_system_id.unwrap_or(self.bridge_mac),
            key,
            port_priority: LACP_PORT_PRIORITY,
            port: u16::try_from(member.ofport).unwrap_or(u16::MAX),
            state,
        })
    }

    /// A key that rests on the name, so that neither a restart nor a change of members
    /// makes the partner negotiate again.
    pub fn choose_key(&self, former: Option<u16>, is_taken: impl Fn(u16) -> bool) -> u16 {
        let hash = |sum: u16, byte| sum.wrapping_mul(251).wrapping_add(u16::from(byte));
        let first = former.unwrap_or_else(|| self.name.bytes().fold(0, hash));
        let mut keys = (0..=u16::MAX).map(|step| first.wrapping_add(step));
        keys.find(|&key| key != 0 && !is_taken(key)).unwrap_or(u16::MAX)
    }
}

#[cfg(test)]
mod tests {
    use troupe_views::{Iface, IfaceState, Link};

    use super::*;

    #[test]
    fn a_member_that_flapped_has_no_carrier_until_the_topology_has_caught_up() {
        let carrier = |up_period, carrier| {
            let mut topology = troupe_fixtures::topology(1, Default::default());
            let iface = Iface::clone(&topology.ifaces[&IfaceId(1)]);
            let state = IfaceState::Attached(Link { up_period, carrier, ..*iface.link().unwrap() });
            topology.ifaces.insert(iface.id, Arc::new(Iface { state, ..iface }));
            let port =
                Port { bond: Some(Arc::default()), ..Port::clone(&topology.ports[&PortId(1)]) };
            BondSpec::read(&topology, &port, &HashMap::from([(1, 5)])).unwrap().members[0].carrier
        };
        let seen = [carrier(4, true), carrier(5, true), carrier(0, false), carrier(6, true)];
        assert_eq!(seen, [false, false, false, true]);
    }
}

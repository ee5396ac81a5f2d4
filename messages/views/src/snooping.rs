//! Who listens to which multicast group, as the snooper publishes it.

use std::net::{IpAddr, Ipv4Addr};

use imbl::OrdMap;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::time::Time;

use troupe_vocabulary::MacKey;

#[derive(Clone, Debug, Default)]
pub struct MulticastTables {
    /// Each port, with the time at which it is forgotten. No audience is empty.
    pub audiences: OrdMap<MembershipKey, OrdMap<PortId, Time>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MembershipKey {
    pub bridge: BridgeId,
    pub vlan: u16,
    /// `None` for the VLAN's multicast routers, which hear every group.
    pub group: Option<IpAddr>,
}

impl MulticastTables {
    /// A bridge's groups and routers.
    pub fn of(
        &self,
        bridge: BridgeId,
    ) -> impl Iterator<Item = (&MembershipKey, &OrdMap<PortId, Time>)> {
        self.audiences.iter().filter(move |it| it.0.bridge == bridge && it.0.group != QUERIERS)
    }
}

/// Stands in a group's place for the switches that query without an address. They want the reports,
/// as a router does, but not the groups' traffic.
pub const QUERIERS: Option<IpAddr> = Some(IpAddr::V4(Ipv4Addr::UNSPECIFIED));

impl MembershipKey {
    pub fn is_group(self) -> bool {
        self.group.is_some_and(|group| group.is_multicast())
    }

    pub fn dependency(self) -> Dependency {
        let Self { bridge, vlan, group } = self;
        let mac = match group {
            None => return Dependency::MulticastRouters(bridge, vlan),
            Some(IpAddr::V4(group)) => 0x0100_5e00_0000 | u64::from(group.to_bits() & 0x7f_ffff),
            Some(IpAddr::V6(group)) => 0x3333_0000_0000 | u64::from(group.to_bits() as u32),
        };
        Dependency::MulticastGroup(MacKey { bridge, vlan, mac: MacAddr::from_u64(mac) })
    }
}

/// Hosts need not report the groups that a link's own protocols use, neighbour discovery among
/// them, so those are always flooded.
pub fn is_snooped(group: IpAddr) -> bool {
    group.is_multicast()
        && match group {
            IpAddr::V4(group) => group.octets()[..3] != [224, 0, 0],
            IpAddr::V6(group) => !matches!(
                group.segments(),
                [0xff02, 0, 0, 0, 0, 0, 0 | 1, _] | [0xff02, 0, 0, 0, 0, 1, 0xff00..=0xffff, _]
            ),
        }
}

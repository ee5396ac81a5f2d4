//! Whether an interface can carry traffic. Everything that needs to know asks here.
//!
//! There are three steps, and each owner reads the last one that does not rest on its own work:
//!
//! | Step | Holds while | Is read by |
//! | --- | --- | --- |
//! | Up | It has a device with carrier, and nobody has set it down | Bonds, learning, snooping, the database |
//! | Aggregated | It is up, and LACP lets it send | The spanning tree, through a bond's active member |
//! | Live | It is aggregated, and the spanning tree lets it forward | Groups, OpenFlow's port status |

use troupe_vocabulary::link::PortState;

use super::{BondMember, BondView, Iface, LacpMux, LacpStatus, Port, Snapshot, Topology};

impl Iface {
    /// False if the operator or a controller has set it down.
    pub fn is_admin_up(&self) -> bool {
        !self.is_disabled && self.link().is_some_and(|link| link.admin_up)
    }

    pub fn is_up(&self) -> bool {
        self.is_admin_up() && self.link().is_some_and(|link| link.carrier)
    }
}

impl Topology {
    /// Whether frames can come from the port. A bond counts as up through any failover.
    pub fn is_port_up(&self, port: &Port) -> bool {
        let is_up = |member| self.ifaces.get(member).is_some_and(|iface| iface.is_up());
        port.is_bonded() || port.members.iter().any(is_up)
    }
}

impl BondView {
    /// True for every member of a bond without LACP, or of one that has fallen back.
    pub fn lacp_allows(&self, member: &BondMember) -> bool {
        member.lacp.as_ref().is_none_or(|lacp| match self.lacp {
            LacpStatus::Negotiated => lacp.mux == LacpMux::Distributing,
            LacpStatus::Off | LacpStatus::Configured => self.settings.lacp_fallback_ab,
        })
    }
}

impl Snapshot {
    /// Whoever changes the answer invalidates [`troupe_vocabulary::flow::Dependency::Link`].
    pub fn is_live(&self, iface: &Iface) -> bool {
        let bond = self.bonds.get(&iface.port);
        iface.is_up()
            && bond.is_none_or(|bond| bond.member(iface.id).is_some_and(|it| bond.lacp_allows(it)))
            && self.tree_state(iface.port).is_none_or(|state| state == PortState::Forwarding)
    }
}

//! A port, and the VLAN settings that it shares with bonds.

use std::collections::HashMap;

use super::names::Role;
use super::taken::Taken;
use crate::checks::{unicast, within};
use crate::error::{Result, ensure};
use crate::vlan::MAX_VLAN;
use crate::{Error, PortConfig, PortType, VlanConfig, VlanMode};

/// OpenFlow 1.0 reserves the numbers above.
const MAX_OFPORT: u16 = 0xfeff;

/// The ports of the same bridge that were checked before.
#[derive(Default)]
pub(super) struct Siblings<'a> {
    ofports: HashMap<u16, &'a str>,
    has_own_port: bool,
}

impl<'a> Siblings<'a> {
    pub(super) fn claim(&mut self, ofport: Option<u16>, name: &'a str) -> Result {
        let Some(ofport) = ofport else { return Ok(()) };
        within("ofport", ofport, 1..=MAX_OFPORT)?;
        self.ofports.insert(ofport, name).map_or(Ok(()), |other| {
            Err(Error::new(format!("port {other:?} already has {ofport}")).under("ofport"))
        })
    }
}

pub(super) fn mtu(request: Option<u32>) -> Result {
    request.map_or(Ok(()), |mtu| within("mtu_request", mtu, 68..=65_535))
}

pub(super) fn check<'a>(
    port: &'a PortConfig,
    bridge: &'a str,
    siblings: &mut Siblings<'a>,
    taken: &mut Taken<'a>,
) -> Result {
    let kind = &port.kind;
    if port.name == bridge {
        ensure!(!siblings.has_own_port, "name", "the bridge's own port is listed twice");
        siblings.has_own_port = true;
        let is_internal = kind.is_created_by_troupe();
        ensure!(is_internal, "type", "a port named like its bridge is internal, not {kind}");
        ensure!(port.ofport.is_none(), "ofport", "the bridge's own port is always LOCAL");
        ensure!(port.mac.is_none(), "mac", "the bridge's own port takes the bridge's hwaddr");
    } else {
        let role =
            if kind.has_device() { Role::PortOf(bridge) } else { Role::VirtualPortOf(bridge) };
        taken.names.claim(&port.name, role).map_err(|error| error.under("name"))?;
    }
    siblings.claim(port.ofport, &port.name)?;
    let takes_mac = port.mac.is_none() || kind.is_created_by_troupe();
    ensure!(takes_mac, "mac", "applies to internal and tap ports, and this is a {kind} port");
    unicast("mac", port.mac)?;
    let takes_mtu = port.mtu_request.is_none() || kind.has_device();
    ensure!(takes_mtu, "mtu_request", "a {kind} port has no device, and so no MTU");
    mtu(port.mtu_request)?;
    match kind {
        PortType::Patch { peer } => {
            ensure!(*peer != port.name, "peer", "a patch port cannot be its own peer");
        }
        PortType::Tunnel(tunnel) => taken.tunnels.claim(tunnel, &port.name)?,
        _ => {}
    }
    vlan(&port.vlan)
}

pub(super) fn vlan(vlan: &VlanConfig) -> Result {
    const NATIVE: &str = r#"for both, set vlan_mode = "native-untagged" or "native-tagged""#;
    within("tag", vlan.tag, 0..=MAX_VLAN)?;
    let (is_access, is_trunk) = (vlan.mode == VlanMode::Access, vlan.mode == VlanMode::Trunk);
    ensure!(!is_trunk || vlan.tag == 0, "tag", "a trunk has trunks and no tag; {NATIVE}");
    let has_trunks = !vlan.trunks.is_empty();
    ensure!(
        !is_access || !has_trunks,
        "trunks",
        "an access port has a tag and no trunks; {NATIVE}"
    );
    Ok(())
}

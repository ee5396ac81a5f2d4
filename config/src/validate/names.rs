//! Bridges, ports, bonds and members share one set of names.

use std::collections::HashMap;

use crate::TunnelEndpoint;
use crate::error::Result;

/// The kernel's `IFNAMSIZ`, less its terminator; OpenFlow's port names have the same limit.
const MAX_DEVICE_NAME: usize = 15;
/// For what has no device. OpenFlow shows the first 15 bytes.
const MAX_OTHER_NAME: usize = 64;
/// The datapath's port numbers have 16 bits, and during a change the old and new need one each.
const MAX_NAMES: usize = 16_000;

#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Bridge,
    PortOf(&'a str),
    VirtualPortOf(&'a str),
    BondOf(&'a str),
    MemberOf(&'a str),
}

#[derive(Default)]
pub(super) struct Names<'a>(HashMap<&'a str, Role<'a>>);

impl<'a> Names<'a> {
    pub(super) fn claim(&mut self, name: &'a str, role: Role<'a>) -> Result {
        let limit = match role {
            Role::BondOf(_) | Role::VirtualPortOf(_) => MAX_OTHER_NAME,
            _ => MAX_DEVICE_NAME,
        };
        check_spelling(name, limit)?;
        if self.0.len() >= MAX_NAMES {
            let what = "bridges, ports, bonds and members";
            return Err(format!("there are more than the limit of {MAX_NAMES} {what}").into());
        }
        let holder = match self.0.insert(name, role) {
            None => return Ok(()),
            Some(Role::Bridge) => "a bridge".to_owned(),
            Some(Role::PortOf(bridge) | Role::VirtualPortOf(bridge)) => {
                format!("a port of bridge {bridge:?}")
            }
            Some(Role::BondOf(bridge)) => format!("a bond of bridge {bridge:?}"),
            Some(Role::MemberOf(bond)) => format!("a member of bond {bond:?}"),
        };
        Err(format!("{name:?} is already {holder}").into())
    }
}

fn check_spelling(name: &str, limit: usize) -> Result {
    // The kernel takes % as a pattern to fill in, and refuses the others.
    let is_forbidden = |c: &char| c.is_whitespace() || c.is_control() || "/:%".contains(*c);
    let fault = if name.is_empty() {
        "a name must not be empty".to_owned()
    } else if name.len() > limit {
        format!("this name has {} bytes, and the limit is {limit}", name.len())
    } else if let Some(forbidden) = name.chars().find(is_forbidden) {
        format!("{name:?} holds {forbidden:?}, which a device's name cannot")
    } else if [".", "..", "all", "default"].contains(&name) {
        format!("Linux allows no device to be named {name:?}")
    } else if name.starts_with(TunnelEndpoint::NAME_PREFIX) {
        format!("names that start with {:?} are for tunnel devices", TunnelEndpoint::NAME_PREFIX)
    } else {
        return Ok(());
    };
    Err(fault.into())
}

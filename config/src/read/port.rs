//! The keys of `[[bridge.port]]`.

use super::vlan;
use crate::error::Result;
use crate::keyword::keywords;
use crate::table::Table;
use crate::{Encapsulation, PortConfig, PortType, TunnelSettings, features, tunnel};

#[derive(Clone, Copy)]
enum Word {
    System,
    Internal,
    Tap,
    Dummy,
    Patch,
    Vxlan,
    Geneve,
    Gre,
    Ip6Gre,
}

keywords!(Word, "port type":
    System = "system", Internal = "internal", Tap = "tap", Dummy = "dummy", Patch = "patch",
    Vxlan = "vxlan", Geneve = "geneve", Gre = "gre", Ip6Gre = "ip6gre";
    unsupported "erspan", "ip6erspan", "stt", "lisp", "gtpu", "bareudp", "dpdk", "afxdp");

/// The port, and its type if the file states one.
pub(super) fn port(table: &mut Table<'_>) -> Result<(PortConfig, Option<PortType>)> {
    let mut port = PortConfig::new(table.require::<String>("name")?, PortType::System);
    let kind = table.get("type")?.map(|word| kind(table, word)).transpose()?;
    if !matches!(kind, Some(PortType::Patch { .. })) {
        table.refuse(&["peer"], r#"applies only with type = "patch""#)?;
    }
    if !matches!(kind, Some(PortType::Tunnel(_))) {
        table.refuse(&tunnel::KEYS, r#"applies only with type = "vxlan", "geneve" or "gre""#)?;
    }
    table.set("ofport", &mut port.ofport)?;
    table.set("mac", &mut port.mac)?;
    table.set("mtu_request", &mut port.mtu_request)?;
    port.vlan = vlan::vlan(table)?;
    port.features = features::read_port(table)?;
    Ok((port, kind))
}

fn kind(table: &mut Table<'_>, word: Word) -> Result<PortType> {
    let encapsulation = match word {
        Word::System => return Ok(PortType::System),
        Word::Internal => return Ok(PortType::Internal),
        Word::Tap => return Ok(PortType::Tap),
        Word::Dummy => return Ok(PortType::Dummy),
        Word::Patch => return Ok(PortType::Patch { peer: table.require("peer")? }),
        Word::Vxlan => Encapsulation::Vxlan,
        Word::Geneve => Encapsulation::Geneve,
        Word::Gre => Encapsulation::Gre,
        Word::Ip6Gre => Encapsulation::Ip6Gre,
    };
    TunnelSettings::read(table, encapsulation).map(PortType::Tunnel)
}

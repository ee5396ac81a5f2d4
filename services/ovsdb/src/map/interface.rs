//! An Interface row's type and options.

use std::net::IpAddr;

use troupe_config::{Encapsulation, OrFlow, PortType, TunnelSettings};

use super::fields::{Fields, number};

pub const TYPES: [&str; 9] =
    ["dummy", "geneve", "gre", "internal", "ip6gre", "patch", "system", "tap", "vxlan"];

const OPTIONS: &str = "options";

pub fn kind(row: &mut Fields<'_>) -> Result<PortType, String> {
    let encapsulation = match row.text("type") {
        "" | "system" => return Ok(PortType::System),
        "internal" => return Ok(PortType::Internal),
        "tap" => return Ok(PortType::Tap),
        "dummy" => return Ok(PortType::Dummy),
        "patch" => {
            let peer = row.key(OPTIONS, "peer").ok_or("a patch port needs options:peer")?;
            return Ok(PortType::Patch { peer: peer.to_owned() });
        }
        "vxlan" => Encapsulation::Vxlan,
        "geneve" => Encapsulation::Geneve,
        "gre" => Encapsulation::Gre,
        "ip6gre" => Encapsulation::Ip6Gre,
        other => {
            return Err(format!(
                "type {other:.80?} is not supported; the types are {}",
                TYPES.join(", ")
            ));
        }
    };
    tunnel(row, encapsulation).map(PortType::Tunnel)
}

/// Without one of its options a tunnel could reach the wrong network, or go unencrypted.
fn tunnel(row: &mut Fields<'_>, encapsulation: Encapsulation) -> Result<TunnelSettings, String> {
    let address = |text: &str| or_flow(text, |text| text.parse::<IpAddr>().ok());
    let key = |text: &str| or_flow(text, number::<u64>);
    let flag = |text: &str| text.to_ascii_lowercase().parse().ok();

    let remote_ip = option(row, "remote_ip", address)?.ok_or("a tunnel needs options:remote_ip")?;
    let mut tunnel = TunnelSettings::new(encapsulation, remote_ip);
    tunnel.local_ip = option(row, "local_ip", address)?;
    let both = option(row, "key", key)?.unwrap_or(tunnel.key);
    tunnel.key = option(row, "in_key", key)?.unwrap_or(both);
    if option(row, "out_key", key)?.unwrap_or(both) != tunnel.key {
        return Err("an in_key that differs from the out_key is not supported".to_owned());
    }
    tunnel.endpoint.udp_port = option(row, "dst_port", number)?.unwrap_or(tunnel.endpoint.udp_port);
    for (name, setting) in [("ttl", &mut tunnel.ttl), ("tos", &mut tunnel.tos)] {
        if row.key(OPTIONS, name) == Some("inherit") {
            row.ignore(&format!("options:{name}=inherit"), "it is not supported");
        } else {
            *setting = option(row, name, number)?.unwrap_or(*setting);
        }
    }
    tunnel.df_default = option(row, "df_default", flag)?.unwrap_or(true);
    tunnel.csum = option(row, "csum", flag)?.unwrap_or(false);
    option(row, "packet_type", |text| (text == "legacy_l2").then_some(()))?;
    match row.unread().iter().find(|setting| setting.starts_with(OPTIONS)) {
        Some(setting) => Err(format!("{setting} is not supported")),
        None => Ok(tunnel),
    }
}

fn or_flow<T>(text: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<OrFlow<T>> {
    if text == "flow" { Some(OrFlow::Flow) } else { parse(text).map(OrFlow::Fixed) }
}

fn option<T>(
    row: &mut Fields<'_>,
    name: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<Option<T>, String> {
    let read = |text| parse(text).ok_or_else(|| format!("options:{name} cannot be {text:.80?}"));
    row.key(OPTIONS, name).map(read).transpose()
}

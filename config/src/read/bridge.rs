//! The keys of `[[bridge]]` and `[[bridge.static_mac]]`.

use toml::Value;
use troupe_vocabulary::MacAddr;

use super::{bond, openflow, port};
use crate::error::Result;
use crate::table::Table;
use crate::value::{FromValue, expected};
use crate::{BridgeConfig, PortConfig, PortType, StaticMac};

pub(super) fn bridge(table: &mut Table<'_>) -> Result<BridgeConfig> {
    let mut bridge = BridgeConfig::new(table.require::<String>("name")?);
    let settings = &mut bridge.settings;
    settings.datapath_id = table.get("datapath_id")?.map(|DatapathId(id)| id);
    table.set("hwaddr", &mut settings.hwaddr)?;
    table.set("inherit_hwaddr", &mut settings.inherit_hwaddr)?;
    table.set("enforce_devices", &mut settings.enforce_devices)?;
    table.set("mac_aging", &mut settings.mac_aging)?;
    table.set("mac_table_size", &mut settings.mac_table_size)?;
    table.set("flood_vlans", &mut settings.flood_vlans)?;
    table.set("forward_bpdu", &mut settings.forward_bpdu)?;
    settings.openflow = openflow::settings(table)?;
    settings.features = crate::features::read_bridge(table)?;

    for (port, kind) in table.tables("port", port::port)? {
        let implied = if port.name == bridge.name { PortType::Internal } else { PortType::System };
        bridge.ports.push(PortConfig { kind: kind.unwrap_or(implied), ..port });
    }
    bridge.bonds = table.tables("bond", bond::bond)?;

    let vlans = bridge.vlans_by_port();
    let resolve = |(mac, vlan, port): (MacAddr, Option<u16>, String)| {
        let native = vlans.get(port.as_str()).map_or(0, |vlan| vlan.tag);
        StaticMac { mac, vlan: vlan.unwrap_or(native), port }
    };
    let static_macs = table.tables("static_mac", static_mac)?.into_iter().map(resolve).collect();
    bridge.settings.static_macs = static_macs;
    Ok(bridge)
}

fn static_mac(table: &mut Table<'_>) -> Result<(MacAddr, Option<u16>, String)> {
    Ok((table.require("mac")?, table.get("vlan")?, table.require("port")?))
}

struct DatapathId(u64);

impl FromValue for DatapathId {
    fn from_value(value: &Value) -> Result<Self> {
        let parse = |text: &str| {
            let text = text.trim().to_ascii_lowercase();
            // A short number without 0x could be meant as decimal.
            let digits = text.strip_prefix("0x").or((text.len() == 16).then_some(&text))?;
            u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
        };
        let forms = r#"16 hex digits in quotes, or fewer after 0x, such as "0x1f""#;
        value.as_str().and_then(parse).map(Self).ok_or_else(|| expected(forms, value))
    }
}

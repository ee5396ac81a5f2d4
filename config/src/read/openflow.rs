//! A bridge's OpenFlow keys, and `[ssl]`.

use crate::error::{Result, ensure};
use crate::table::Table;
use crate::{OpenFlowSettings, SslSettings};

pub(super) fn settings(table: &mut Table<'_>) -> Result<OpenFlowSettings> {
    let mut openflow = OpenFlowSettings::default();
    table.set("controllers", &mut openflow.controllers)?;
    table.set("fail_mode", &mut openflow.fail_mode)?;
    table.set("protocols", &mut openflow.protocols)?;
    table.set("inactivity_probe", &mut openflow.inactivity_probe)?;
    table.set("max_backoff", &mut openflow.max_backoff)?;
    table.set("controller_rate_limit", &mut openflow.controller_rate_limit)?;
    table.set("controller_burst_limit", &mut openflow.controller_burst_limit)?;
    table.set("dp_desc", &mut openflow.dp_desc)?;
    openflow.protocols.sort();
    openflow.protocols.dedup();
    Ok(openflow)
}

pub(super) fn ssl(table: &mut Table<'_>) -> Result<SslSettings> {
    let names: Option<Vec<String>> = table.get("controller_names")?;
    let is_empty = names.as_ref().is_some_and(Vec::is_empty);
    ensure!(!is_empty, "controller_names", "names nobody; leave it out to accept any name");
    Ok(SslSettings {
        controller_names: names.unwrap_or_default(),
        private_key: table.require("private_key")?,
        certificate: table.require("certificate")?,
        ca_cert: table.require("ca_cert")?,
    })
}

//! From the model to TOML, leaving out what is at its default.

mod features;
mod port;
mod sheet;

use sheet::{Sheet, changed};

use crate::{ActorCounts, BridgeConfig, BridgeSettings, Config, DaemonSettings, MetricsListen};

impl Config {
    /// [`Config::from_toml`] reads it back as an equal configuration.
    pub fn to_toml(&self) -> String {
        let sheet = &mut Sheet::default();
        sheet.open("[daemon]");
        changed!(sheet, self.daemon, DaemonSettings::default();
            "run_dir" = run_dir, "datapath" = datapath, "flow_limit" = flow_limit,
            "max_idle" = max_idle, "bloom_admission" = bloom_admission, "busy_poll" = busy_poll);
        sheet.open("[actors]");
        changed!(sheet, self.actors, ActorCounts::default();
            "upcall_handlers" = upcall_handlers, "kflow_installers" = kflow_installers,
            "openflow_threads" = openflow_threads);
        sheet.open("[metrics]");
        match self.metrics {
            MetricsListen::Default => {}
            MetricsListen::At(address) => sheet.put("listen", &address),
            MetricsListen::Off => sheet.put("listen", &"off"),
        }
        if let Some(ssl) = &self.ssl {
            sheet.open("[ssl]");
            sheet.put("private_key", &ssl.private_key);
            sheet.put("certificate", &ssl.certificate);
            sheet.put("ca_cert", &ssl.ca_cert);
            sheet.put_unless("controller_names", &ssl.controller_names, &Vec::new());
        }
        self.bridges.iter().for_each(|it| bridge(sheet, it));
        std::mem::take(&mut sheet.text)
    }
}

fn bridge(sheet: &mut Sheet, bridge: &BridgeConfig) {
    let (settings, defaults) = (&bridge.settings, BridgeSettings::default());
    sheet.open("[[bridge]]");
    sheet.put("name", &bridge.name);
    sheet.put_unless("datapath_id", &settings.datapath_id.map(|id| format!("{id:016x}")), &None);
    changed!(sheet, settings, defaults;
        "hwaddr" = hwaddr, "inherit_hwaddr" = inherit_hwaddr,
        "enforce_devices" = enforce_devices, "mac_aging" = mac_aging,
        "mac_table_size" = mac_table_size, "flood_vlans" = flood_vlans, "forward_bpdu" = forward_bpdu);
    changed!(sheet, settings.openflow, defaults.openflow;
        "controllers" = controllers, "fail_mode" = fail_mode, "protocols" = protocols,
        "inactivity_probe" = inactivity_probe, "max_backoff" = max_backoff, "dp_desc" = dp_desc,
        "controller_rate_limit" = controller_rate_limit,
        "controller_burst_limit" = controller_burst_limit);
    features::of_bridge(sheet, &settings.features);
    bridge.ports.iter().for_each(|it| port::port(sheet, it));
    bridge.bonds.iter().for_each(|it| port::bond(sheet, it));
    for entry in &settings.static_macs {
        sheet.open("[[bridge.static_mac]]");
        sheet.put("mac", &entry.mac);
        sheet.put("vlan", &entry.vlan);
        sheet.put("port", &entry.port);
    }
}

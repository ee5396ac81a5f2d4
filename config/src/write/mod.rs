//! From the model to TOML, leaving out what is at its default.

mod document;
mod features;
mod port;

use document::{Document, changed};

use crate::{ActorCounts, BridgeConfig, BridgeSettings, Config, DaemonSettings, MetricsListen};

impl Config {
    /// [`Config::from_toml`] reads it back as an equal configuration.
    pub fn to_toml(&self) -> String {
        let document = &mut Document::default();
        document.open("[daemon]");
        changed!(document, self.daemon, DaemonSettings::default();
            "run_dir" = run_dir, "datapath" = datapath, "flow_limit" = flow_limit,
            "max_idle" = max_idle, "bloom_admission" = bloom_admission, "busy_poll" = busy_poll);
        document.open("[actors]");
        changed!(document, self.actors, ActorCounts::default();
            "upcall_handlers" = upcall_handlers, "kflow_installers" = kflow_installers,
            "openflow_threads" = openflow_threads);
        document.open("[metrics]");
        match self.metrics {
            MetricsListen::Default => {}
            MetricsListen::At(address) => document.put("listen", &address),
            MetricsListen::Off => document.put("listen", &"off"),
        }
        if let Some(ssl) = &self.ssl {
            document.open("[ssl]");
            document.put("private_key", &ssl.private_key);
            document.put("certificate", &ssl.certificate);
            document.put("ca_cert", &ssl.ca_cert);
            document.put_unless("controller_names", &ssl.controller_names, &Vec::new());
        }
        self.bridges.iter().for_each(|it| bridge(document, it));
        std::mem::take(&mut document.text)
    }
}

fn bridge(document: &mut Document, bridge: &BridgeConfig) {
    let (settings, defaults) = (&bridge.settings, BridgeSettings::default());
    document.open("[[bridge]]");
    document.put("name", &bridge.name);
    document.put_unless("datapath_id", &settings.datapath_id.map(|id| format!("{id:016x}")), &None);
    changed!(document, settings, defaults;
        "hwaddr" = hwaddr, "inherit_hwaddr" = inherit_hwaddr,
        "enforce_devices" = enforce_devices, "mac_aging" = mac_aging,
        "mac_table_size" = mac_table_size, "flood_vlans" = flood_vlans, "forward_bpdu" = forward_bpdu);
    changed!(document, settings.openflow, defaults.openflow;
        "controllers" = controllers, "fail_mode" = fail_mode, "protocols" = protocols,
        "inactivity_probe" = inactivity_probe, "max_backoff" = max_backoff, "dp_desc" = dp_desc,
        "controller_rate_limit" = controller_rate_limit,
        "controller_burst_limit" = controller_burst_limit);
    features::of_bridge(document, &settings.features);
    bridge.ports.iter().for_each(|it| port::port(document, it));
    bridge.bonds.iter().for_each(|it| port::bond(document, it));
    for entry in &settings.static_macs {
        document.open("[[bridge.static_mac]]");
        document.put("mac", &entry.mac);
        document.put("vlan", &entry.vlan);
        document.put("port", &entry.port);
    }
}

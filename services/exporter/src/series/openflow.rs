//! OpenFlow tables and controllers.

use troupe_views::{ControllerState, ControllerStatus, Snapshot};

use super::Scrape;

pub fn tables(scrape: &Scrape, snapshot: &Snapshot) {
    for (id, pipeline) in &snapshot.pipelines.bridges {
        let Some(bridge) = snapshot.topology.bridges.get(id) else { continue };
        let labels = [("bridge", &*bridge.name)];
        for (name, help, count) in [
            ("troupe_openflow_rules", "Rules in all tables.", pipeline.rule_count),
            ("troupe_openflow_groups", "Groups.", pipeline.groups.len()),
            ("troupe_openflow_meters", "Meters.", pipeline.meters.len()),
        ] {
            scrape.gauge(name, help, &labels, count as f64);
        }
        let help = "1 while the bridge is a learning switch for want of its controller.";
        let is_bypassed = pipeline.is_bypassed(&bridge.settings.openflow);
        scrape.gauge("troupe_openflow_standalone_fallback", help, &labels, is_bypassed);
    }
}

pub fn controllers(scrape: &Scrape, snapshot: &Snapshot, controllers: &[ControllerStatus]) {
    for status in controllers {
        let Some(bridge) = snapshot.topology.bridges.get(&status.bridge) else { continue };
        let labels = [("bridge", &*bridge.name), ("target", &status.target.to_string())];
        let is_connected = matches!(status.state, ControllerState::Connected { .. });
        let help = "Open connections with a configured controller or listener.";
        scrape.gauge("troupe_controller_connected", help, &labels, is_connected);
    }
}

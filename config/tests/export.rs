//! The keys of sFlow, NetFlow and IPFIX.

use troupe_config::{Config, ExportSettings};

fn read(keys: &str) -> Result<ExportSettings, String> {
    let config = Config::from_toml(&format!("[[bridge]]\nname = 'br0'\n{keys}"));
    config.map(|it| it.bridges[0].settings.features.export.clone()).map_err(|it| it.to_string())
}

#[test]
fn a_target_without_a_port_gets_its_protocols() {
    let keys = "sflow.targets = ['192.0.2.1', '::1', '[::2]', '[::1]:9']
                netflow.targets = ['192.0.2.1']
                ipfix.targets = ['192.0.2.1']";
    let ExportSettings { sflow, netflow, ipfix } = read(keys).unwrap();
    let targets = [sflow.unwrap().targets, netflow.unwrap().targets, ipfix.unwrap().targets];
    assert_eq!(
        format!("{:?}", targets.concat()),
        "[192.0.2.1:6343, [::1]:6343, [::2]:6343, [::1]:9, 192.0.2.1:2055, 192.0.2.1:4739]"
    );
}

#[test]
fn bad_settings_are_refused_by_name() {
    for (keys, expected) in [
        ("sflow = {}", "sflow.targets: this key is required"),
        ("ipfix.targets = []", "ipfix.targets: must name at least one"),
        ("netflow.targets = ['collector:9']", "names are not looked up"),
        ("netflow.targets = ['::1', '[::1]:2055']", "listed twice"),
        ("netflow.targets = ['0.0.0.0']", "nothing can be sent to"),
        ("netflow = { targets = ['::1'], engine_id = 256 }", "engine_id: 256 is too large"),
        ("netflow = { targets = ['::1'], active_timeout = '0s' }", "active_timeout: must be"),
        ("ipfix = { targets = ['::1'], sampling = 0 }", "ipfix.sampling: must be from 1"),
        ("sflow = { targets = ['::1'], header = 257 }", "header: must be from 14 to 256"),
        ("sflow = { targets = ['::1'], polling = '1ms' }", "polling: must be from 1s"),
        ("sflow = { targets = ['::1'], agent = '192.0.2.1/24' }", "no IP address or device"),
    ] {
        let error = read(keys).err().unwrap_or_default();
        assert!(error.contains(expected), "{keys}: {error}");
    }
}

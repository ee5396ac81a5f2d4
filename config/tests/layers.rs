//! Defaults, then the file, then variables, then flags.

#![allow(clippy::unwrap_used)]

use std::path::Path;
use std::time::Duration;

use troupe_config::{Config, MetricsListen, Overrides, load};

const FILE: &str = "[daemon]\nflow_limit = 1\nmax_idle = '1s'\nbusy_poll = false\n";

fn layered(file: &str, variables: &[(&str, &str)], flags: &[&str]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.toml");
    std::fs::write(&path, file).unwrap();
    let overrides = Overrides {
        variables: variables.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
        assignments: flags.iter().map(ToString::to_string).collect(),
        ..Overrides::default()
    };
    let prefix = format!("{}/", folder.path().display());
    load(&path, &overrides).map_err(|error| error.to_string().replace(&prefix, ""))
}

#[test]
fn each_layer_wins_over_those_below() {
    let variables = [("TROUPE_DAEMON_FLOW_LIMIT", "2"), ("TROUPE_DAEMON__MAX_IDLE", "2s")];
    let daemon = layered(FILE, &variables, &["daemon.flow_limit=3"]).unwrap().daemon;
    assert_eq!((daemon.flow_limit, daemon.max_idle), (3, Duration::from_secs(2)));
    assert_eq!((daemon.busy_poll, daemon.bloom_admission), (false, true));
}

#[test]
fn text_takes_the_type_of_its_key() {
    let variables = [
        ("TROUPE_RUN_DIR", "123"),
        ("TROUPE_METRICS_LISTEN", "off"),
        ("TROUPE_BUSY_POLL", "True"),
        ("TROUPE_DAEMON_FLOW_LIMIT", ""),
        ("TROUPE_BINARY", "not a setting"),
    ];
    let flags = [
        "ssl.private_key=K=1",
        "ssl.certificate='c'",
        "ssl.ca_cert=/a",
        "ssl.controller_names=a,b",
    ];
    let Config { daemon, metrics, ssl, .. } = layered(FILE, &variables, &flags).unwrap();
    assert_eq!(
        (&*daemon.run_dir, daemon.busy_poll, daemon.flow_limit),
        (Path::new("123"), true, 1)
    );
    assert_eq!(metrics, MetricsListen::Off);
    let ssl = ssl.unwrap();
    assert_eq!((ssl.private_key, ssl.certificate), ("K=1".into(), "c".into()));
    assert_eq!(ssl.controller_names, ["a", "b"]);
}

#[test]
fn an_error_names_where_its_value_came_from() {
    let variable = |name, value| layered(FILE, &[(name, value)], &[]).unwrap_err();
    let flag = |text| layered(FILE, &[("TROUPE_FLOW_LIMIT", "2")], &[text]).unwrap_err();
    let file = |text| layered(text, &[("TROUPE_FLOW_LIMIT", "2")], &[]).unwrap_err();
    for (error, start) in [
        (
            variable("TROUPE_FLOW_LIMIT", "x"),
            "TROUPE_FLOW_LIMIT: daemon.flow_limit: expected an int",
        ),
        (variable("TROUPE_MAX_IDLE", "1ms"), "TROUPE_MAX_IDLE: daemon.max_idle: must be from"),
        (
            variable("TROUPE_METRICS_LISTEN", "9477"),
            "TROUPE_METRICS_LISTEN: metrics.listen: \"9477\" is neither",
        ),
        (
            variable("TROUPE_SSL_CA_CERT", "c"),
            "TROUPE_SSL_CA_CERT: ssl.private_key: this key is req",
        ),
        (flag("daemon.flow_limit=99999999"), "--set daemon.flow_limit: daemon.flow_limit: must be"),
        (flag("flow_limit=1"), "--set flow_limit: expected TABLE.KEY=VALUE"),
        (flag("bridge.name=b"), "--set bridge.name: only keys of daemon"),
        (file("\n[daemon]\nmax_idle = '1ms'"), "t.toml:3: daemon.max_idle: must be from"),
        (file("[daemon]\nflow_limit = 'x'"), "t.toml:2: daemon.flow_limit: expected an integer"),
    ] {
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn a_variable_that_only_looks_like_a_setting_is_a_warning() {
    let names =
        ["TROUPE_BINARY", "TROUPE_FLOW_LIMT", "TROUPE_METRICS_PORT", "TROUPE_UPCALL_HANDLERS"];
    assert!(layered(FILE, &names.map(|name| (name, "x")), &[]).is_ok());
    let variables = names.map(|name| (name.into(), "x".into())).into();
    let warnings = Vec::from_iter(Overrides { variables, ..Overrides::default() }.warnings());
    let endings = ["TROUPE_DAEMON_FLOW_LIMIT?", "no effect", "TROUPE_ACTORS_UPCALL_HANDLERS?"];
    assert_eq!(warnings.len(), endings.len());
    assert!(warnings.iter().zip(endings).all(|(it, end)| it.ends_with(end)), "{warnings:?}");
}

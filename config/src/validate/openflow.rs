//! A bridge's controllers.

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::Duration;

use super::taken::Taken;
use crate::checks::{at_most, duration, each, socket_path};
use crate::error::{Result, ensure};
use crate::{Config, ControllerTarget, OpenFlowSettings, SslSettings};

const MAX_CONTROLLERS: usize = 32;
/// What OpenFlow has room for.
const MAX_DESCRIPTION: usize = 255;
const SHORTEST_TIMER: Duration = Duration::from_millis(100);

pub(super) fn ssl(ssl: &SslSettings) -> Result {
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it))
    };
    let check =
        |name: &String| match name.parse::<IpAddr>().is_ok() || name.split('.').all(is_label) {
            true => Ok(()),
            false => Err(format!("{name:?} is neither a DNS name nor an IP address").into()),
        };
    each("controller_names", &ssl.controller_names, |_| None, check)
}

pub(super) fn check<'a>(
    openflow: &'a OpenFlowSettings,
    config: &Config,
    taken: &mut Taken<'a>,
) -> Result {
    at_most("controllers", openflow.controllers.len(), MAX_CONTROLLERS)?;
    let mut seen = HashSet::new();
    let check_target = |target: &'a ControllerTarget| {
        use ControllerTarget::{ListenSsl, ListenTcp, ListenUnix, Ssl, Unix};
        if let Unix(path) | ListenUnix(path) = target {
            socket_path(path)?;
        }
        let listens = matches!(target, ListenTcp(_) | ListenSsl(_) | ListenUnix(_));
        let fault = if !seen.insert(target) {
            "is listed twice"
        } else if listens && !taken.listeners.insert(target) {
            "is where another bridge listens"
        } else if matches!(target, Ssl { .. } | ListenSsl(_)) && config.ssl.is_none() {
            "needs an [ssl] table with private_key, certificate and ca_cert"
        } else {
            return Ok(());
        };
        Err(format!("{:?} {fault}", target.to_string()).into())
    };
    each("controllers", &openflow.controllers, |_| None, check_target)?;

    ensure!(!openflow.protocols.is_empty(), "protocols", "needs at least one version");
    if !openflow.inactivity_probe.is_zero() {
        duration("inactivity_probe", openflow.inactivity_probe, SHORTEST_TIMER)?;
    }
    duration("max_backoff", openflow.max_backoff, SHORTEST_TIMER)?;
    let length = openflow.dp_desc.as_ref().map_or(0, String::len);
    ensure!(
        length <= MAX_DESCRIPTION,
        "dp_desc",
        "has {length} bytes, and the limit is {MAX_DESCRIPTION}"
    );
    let can_pass = openflow.controller_rate_limit == 0 || openflow.controller_burst_limit > 0;
    ensure!(can_pass, "controller_burst_limit", "must be at least 1 while there is a rate limit");
    Ok(())
}

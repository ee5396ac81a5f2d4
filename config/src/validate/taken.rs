//! What validation remembers from one part of a configuration to the next.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use super::names::Names;
use crate::error::{Error, Result, ensure};
use crate::{ControllerTarget, OrFlow, TunnelEndpoint, TunnelSettings};

/// What no two parts of a configuration may share.
#[derive(Default)]
pub(super) struct Taken<'a> {
    pub names: Names<'a>,
    pub datapath_ids: HashMap<u64, &'a str>,
    pub listeners: HashSet<&'a ControllerTarget>,
    pub tunnels: Tunnels<'a>,
}

type Received = (TunnelEndpoint, Option<IpAddr>, Option<IpAddr>, Option<u64>);

/// What the tunnels that were checked before receive.
#[derive(Default)]
pub(super) struct Tunnels<'a> {
    receivers: HashMap<Received, &'a str>,
    udp_ports: HashMap<u16, TunnelEndpoint>,
}

impl<'a> Tunnels<'a> {
    pub fn claim(&mut self, tunnel: &TunnelSettings, name: &'a str) -> Result {
        tunnel.check()?;
        let TunnelSettings { endpoint, remote_ip, local_ip, key, .. } = *tunnel;
        let received = (endpoint, remote_ip.fixed(), local_ip.and_then(OrFlow::fixed), key.fixed());
        if let Some(other) = self.receivers.insert(received, name) {
            return Err(Error::new(format!("port {other:?} has the same addresses and key"))
                .under("remote_ip"));
        }
        let user = *self.udp_ports.entry(endpoint.udp_port).or_insert(endpoint);
        let is_free = endpoint.udp_port == 0 || user == endpoint;
        ensure!(is_free, "dst_port", "{} tunnels use this UDP port", user.encapsulation.name());
        Ok(())
    }
}

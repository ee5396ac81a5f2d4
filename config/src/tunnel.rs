//! Tunnel ports: their settings, and the keys for them.

use std::net::IpAddr;
use std::str::FromStr;

use toml::Value;

use crate::checks::within;
use crate::error::{Result, ensure};
use crate::keyword::is_same_word;
use crate::table::Table;
use crate::value::FromValue;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Encapsulation {
    Vxlan,
    Geneve,
    Gre,
    Ip6Gre,
}

impl Encapsulation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Vxlan => "vxlan",
            Self::Geneve => "geneve",
            Self::Gre => "gre",
            Self::Ip6Gre => "ip6gre",
        }
    }

    /// Zero for GRE, which does not use UDP.
    fn usual_port(self) -> u16 {
        match self {
            Self::Vxlan => 4789,
            Self::Geneve => 6081,
            Self::Gre | Self::Ip6Gre => 0,
        }
    }

    pub fn runs_over(self, address: IpAddr) -> bool {
        self != if address.is_ipv6() { Self::Gre } else { Self::Ip6Gre }
    }

    pub fn max_key(self) -> u64 {
        if self.usual_port() == 0 { u32::MAX.into() } else { 0xff_ffff }
    }
}

/// The datapath port that all tunnels of one kind and UDP port share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TunnelEndpoint {
    pub encapsulation: Encapsulation,
    /// Zero for GRE.
    pub udp_port: u16,
}

impl TunnelEndpoint {
    pub(crate) const NAME_PREFIX: &str = "trp_";

    /// Also the name of its device, on the kernel datapath.
    pub fn name(&self) -> String {
        let (prefix, kind) = (Self::NAME_PREFIX, self.encapsulation.name());
        match self.udp_port {
            0 => format!("{prefix}{kind}"),
            port => format!("{prefix}{kind}{port}"),
        }
    }
}

/// A value in the configuration, or `"flow"`: any on input, and what the rules set on output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OrFlow<T> {
    Fixed(T),
    Flow,
}

impl<T> OrFlow<T> {
    pub fn fixed(self) -> Option<T> {
        match self {
            Self::Fixed(value) => Some(value),
            Self::Flow => None,
        }
    }
}

impl<T: std::fmt::Display> std::fmt::Display for OrFlow<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Fixed(value) => value.fmt(out),
            Self::Flow => out.pad("flow"),
        }
    }
}

impl<T: FromValue> FromValue for OrFlow<T> {
    fn from_value(value: &Value) -> Result<Self> {
        match value.as_str() {
            Some(text) if is_same_word(text, "flow") => Ok(Self::Flow),
            _ => T::from_value(value).map(Self::Fixed),
        }
    }
}

impl FromValue for IpAddr {
    fn from_value(value: &Value) -> Result<Self> {
        let address = value.as_str().and_then(|text| Self::from_str(text.trim()).ok());
        address
            .ok_or_else(|| crate::value::expected(r#"an IP address in quotes, or "flow""#, value))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TunnelSettings {
    pub endpoint: TunnelEndpoint,
    pub remote_ip: OrFlow<IpAddr>,
    /// Without one, any address of the host receives, and routing picks the one that sends.
    pub local_ip: Option<OrFlow<IpAddr>>,
    pub key: OrFlow<u64>,
    pub ttl: u8,
    pub tos: u8,
    /// Whether outer packets forbid fragmenting.
    pub df_default: bool,
    /// Whether outer packets carry a UDP or GRE checksum. UDP over IPv6 always does.
    pub csum: bool,
}

/// Every key of a tunnel port.
pub(crate) const KEYS: [&str; 8] =
    ["remote_ip", "local_ip", "key", "dst_port", "ttl", "tos", "df_default", "csum"];

impl TunnelSettings {
    pub fn new(encapsulation: Encapsulation, remote_ip: OrFlow<IpAddr>) -> Self {
        let encapsulation = match (encapsulation, remote_ip) {
            (Encapsulation::Gre, OrFlow::Fixed(IpAddr::V6(_))) => Encapsulation::Ip6Gre,
            _ => encapsulation,
        };
        Self {
            endpoint: TunnelEndpoint { encapsulation, udp_port: encapsulation.usual_port() },
            remote_ip,
            local_ip: None,
            key: OrFlow::Fixed(0),
            ttl: 64,
            tos: 0,
            df_default: false,
            csum: false,
        }
    }

    pub(crate) fn read(table: &mut Table<'_>, encapsulation: Encapsulation) -> Result<Self> {
        let remote_ip = table.get_required("remote_ip")?.unwrap_or(OrFlow::Flow);
        let mut tunnel = Self::new(encapsulation, remote_ip);
        tunnel.local_ip = table.get("local_ip")?;
        table.set("key", &mut tunnel.key)?;
        table.set("dst_port", &mut tunnel.endpoint.udp_port)?;
        table.set("ttl", &mut tunnel.ttl)?;
        table.set("tos", &mut tunnel.tos)?;
        table.set("df_default", &mut tunnel.df_default)?;
        table.set("csum", &mut tunnel.csum)?;
        Ok(tunnel)
    }

    pub(crate) fn check(&self) -> Result {
        let TunnelEndpoint { encapsulation, udp_port } = self.endpoint;
        if encapsulation.usual_port() == 0 {
            ensure!(udp_port == 0, "dst_port", "GRE has no UDP port");
        } else {
            within("dst_port", udp_port, 1..=u16::MAX)?;
        }
        within("key", self.key.fixed().unwrap_or(0), 0..=encapsulation.max_key())?;
        within("ttl", self.ttl, 1..=u8::MAX)?;
        let (remote, local) = (self.remote_ip.fixed(), self.local_ip.and_then(OrFlow::fixed));
        for (key, address) in [("remote_ip", remote), ("local_ip", local)] {
            let Some(address) = address else { continue };
            let is_unicast = !address.is_unspecified() && !address.is_multicast();
            ensure!(is_unicast, key, "must be a unicast address, not {address}");
            let is_like_remote = remote.is_none_or(|remote| remote.is_ipv6() == address.is_ipv6());
            let fits = is_like_remote && encapsulation.runs_over(address);
            let version = if address.is_ipv6() { 4 } else { 6 };
            ensure!(fits, key, "this tunnel runs over IPv{version}");
        }
        Ok(())
    }
}

//! Controller addresses, in Open vSwitch's notation.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use crate::ControllerTarget;
use crate::error::excerpt;

const OPENFLOW_PORT: u16 = 6653;
const FORMS: &str = "write tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH to connect, \
    and ptcp:[PORT][:IP], pssl:[PORT][:IP] or punix:PATH to listen";

impl FromStr for ControllerTarget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (method, rest) = text.trim().split_once(':').unwrap_or_default();
        let target = match method.to_ascii_lowercase().as_str() {
            "tcp" => remote(rest).map(|(host, port)| Self::Tcp { host, port }),
            "ssl" => remote(rest).map(|(host, port)| Self::Ssl { host, port }),
            "unix" => path(rest).map(Self::Unix),
            "ptcp" => listener(rest).map(Self::ListenTcp),
            "pssl" => listener(rest).map(Self::ListenSsl),
            "punix" => path(rest).map(Self::ListenUnix),
            _ => Err("it begins with no known method"),
        };
        target.map_err(|why| format!("{:?} is not a controller: {why}; {FORMS}", excerpt(text)))
    }
}

fn remote(text: &str) -> Result<(String, u16), &'static str> {
    let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, port)) => {
            host.parse::<Ipv6Addr>().map_err(|_| "its brackets hold no IPv6 address")?;
            (host, port.strip_prefix(':').unwrap_or(port))
        }
        None if text.matches(':').count() > 1 => return Err("an IPv6 address needs brackets"),
        None => {
            let (host, port) = text.split_once(':').unwrap_or((text, ""));
            if !is_host(host) {
                return Err("its host is neither a name nor an IP address");
            }
            (host, port)
        }
    };
    Ok((host.to_ascii_lowercase(), port_number(port)?))
}

fn is_host(host: &str) -> bool {
    if host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return host.parse::<Ipv4Addr>().is_ok();
    }
    host.len() <= 253 && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
}

fn listener(text: &str) -> Result<SocketAddr, &'static str> {
    let (port, address) = text.split_once(':').unwrap_or((text, ""));
    let port = port_number(port)?;
    let address = match address.trim_start_matches('[').trim_end_matches(']') {
        "" => IpAddr::V4(Ipv4Addr::LOCALHOST),
        address => address.parse().map_err(|_| "what follows its port is not an IP address")?,
    };
    Ok(SocketAddr::new(address, port))
}

fn port_number(text: &str) -> Result<u16, &'static str> {
    if text.is_empty() {
        return Ok(OPENFLOW_PORT);
    }
    text.parse().ok().filter(|port| *port != 0).ok_or("its port is not a number from 1 to 65535")
}

fn path(text: &str) -> Result<PathBuf, &'static str> {
    if text.is_empty() { Err("it names no socket") } else { Ok(text.into()) }
}

impl fmt::Display for ControllerTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bracketed =
            |host: &str| if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
        let local = |at: &SocketAddr| format!("{}:{}", at.port(), bracketed(&at.ip().to_string()));
        match self {
            Self::Tcp { host, port } => write!(out, "tcp:{}:{port}", bracketed(host)),
            Self::Ssl { host, port } => write!(out, "ssl:{}:{port}", bracketed(host)),
            Self::Unix(path) => write!(out, "unix:{}", path.display()),
            Self::ListenTcp(address) => write!(out, "ptcp:{}", local(address)),
            Self::ListenSsl(address) => write!(out, "pssl:{}", local(address)),
            Self::ListenUnix(path) => write!(out, "punix:{}", path.display()),
        }
    }
}

crate::value::read_from_string!(ControllerTarget);

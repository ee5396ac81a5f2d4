//! `[bridge.sflow]`, `[bridge.netflow]` and `[bridge.ipfix]`.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::checks::{at_most, duration, within};
use crate::error::{Error, Result, ensure, excerpt};
use crate::table::Table;

const MAX_TARGETS: usize = 16;
/// What a sample holds of its frame.
const MAX_HEADER: usize = 256;
const MAX_CACHED_FLOWS: usize = 1_000_000;
const DEFAULT_CACHED_FLOWS: usize = 65_536;
const DEFAULT_SAMPLING: u32 = 400;
const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ExportSettings {
    pub sflow: Option<SflowSettings>,
    pub netflow: Option<NetflowSettings>,
    pub ipfix: Option<IpfixSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SflowSettings {
    pub targets: Vec<SocketAddr>,
    /// One frame in this many.
    pub sampling: u32,
    /// Between counter samples. Zero sends none.
    pub polling: Duration,
    /// Bytes of each sampled frame.
    pub header: usize,
    /// An IP address, or the name of a device that has one.
    pub agent: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NetflowSettings {
    pub targets: Vec<SocketAddr>,
    pub active_timeout: Duration,
    /// By default the low byte of the datapath id, as is `engine_id`.
    pub engine_type: Option<u8>,
    pub engine_id: Option<u8>,
    /// Puts 7 bits of `engine_id` above 9 bits of each port number.
    pub add_id_to_interface: bool,
    pub cache_max_flows: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct IpfixSettings {
    pub targets: Vec<SocketAddr>,
    /// One frame in this many.
    pub sampling: u32,
    pub obs_domain_id: u32,
    pub obs_point_id: u32,
    /// Zero exports without delay.
    pub cache_active_timeout: Duration,
    /// Zero does too.
    pub cache_max_flows: usize,
}

impl ExportSettings {
    pub(super) fn read(table: &mut Table<'_>) -> Result<Self> {
        Ok(Self {
            sflow: table.table("sflow", SflowSettings::read)?,
            netflow: table.table("netflow", NetflowSettings::read)?,
            ipfix: table.table("ipfix", IpfixSettings::read)?,
        })
    }
}

/// Reads `IP`, `IP:PORT`, `[IPv6]` or `[IPv6]:PORT`.
pub fn parse_collector(text: &str, default_port: u16) -> std::result::Result<SocketAddr, String> {
    let text = text.trim();
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let with_default = |_| bare.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, default_port));
    text.parse().or_else(with_default).map_err(|_| {
        format!("{:?} is not IP, IP:PORT or [IPv6]:PORT; names are not looked up", excerpt(text))
    })
}

fn read_targets(table: &mut Table<'_>, default_port: u16) -> Result<Vec<SocketAddr>> {
    let texts: Vec<String> = table.require("targets")?;
    let parse = |text: &String| {
        parse_collector(text, default_port).map_err(|why| Error::new(why).under("targets"))
    };
    texts.iter().map(parse).collect()
}

fn check_targets(targets: &[SocketAddr]) -> Result {
    ensure!(!targets.is_empty(), "targets", "must name at least one collector");
    at_most("targets", targets.len(), MAX_TARGETS)?;
    let mut seen = HashSet::new();
    for target in targets {
        let is_usable = target.port() != 0 && !target.ip().is_unspecified();
        ensure!(is_usable, "targets", "nothing can be sent to {target}");
        ensure!(seen.insert(target), "targets", "{target} is listed twice");
    }
    Ok(())
}

impl SflowSettings {
    pub const PORT: u16 = 6343;

    /// Every other setting has its default.
    pub fn new(targets: Vec<SocketAddr>) -> Self {
        Self { targets, sampling: DEFAULT_SAMPLING, polling: 30 * SECOND, header: 128, agent: None }
    }

    fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut settings = Self::new(read_targets(table, Self::PORT)?);
        table.set("sampling", &mut settings.sampling)?;
        table.set("polling", &mut settings.polling)?;
        table.set("header", &mut settings.header)?;
        table.set("agent", &mut settings.agent)?;
        Ok(settings)
    }

    pub(crate) fn check(&self) -> Result {
        check_targets(&self.targets)?;
        within("sampling", self.sampling, 1..=u32::MAX)?;
        if !self.polling.is_zero() {
            duration("polling", self.polling, SECOND)?;
        }
        if let Some(agent) = self.agent.as_ref().filter(|it| it.parse::<IpAddr>().is_err()) {
            let is_name = (1..16).contains(&agent.len()) && !agent.contains(['/', ' ', '\0']);
            ensure!(is_name, "agent", "{:?} is no IP address or device name", excerpt(agent));
        }
        within("header", self.header, 14..=MAX_HEADER)
    }
}

impl NetflowSettings {
    pub const PORT: u16 = 2055;

    /// Every other setting has its default.
    pub fn new(targets: Vec<SocketAddr>) -> Self {
        Self {
            targets,
            active_timeout: 600 * SECOND,
            engine_type: None,
            engine_id: None,
            add_id_to_interface: false,
            cache_max_flows: DEFAULT_CACHED_FLOWS,
        }
    }

    fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut settings = Self::new(read_targets(table, Self::PORT)?);
        table.set("active_timeout", &mut settings.active_timeout)?;
        table.set("engine_type", &mut settings.engine_type)?;
        table.set("engine_id", &mut settings.engine_id)?;
        table.set("add_id_to_interface", &mut settings.add_id_to_interface)?;
        table.set("cache_max_flows", &mut settings.cache_max_flows)?;
        Ok(settings)
    }

    pub(crate) fn check(&self) -> Result {
        check_targets(&self.targets)?;
        duration("active_timeout", self.active_timeout, SECOND)?;
        within("cache_max_flows", self.cache_max_flows, 0..=MAX_CACHED_FLOWS)
    }
}

impl IpfixSettings {
    pub const PORT: u16 = 4739;

    /// Every other setting has its default.
    pub fn new(targets: Vec<SocketAddr>) -> Self {
        Self {
            targets,
            sampling: DEFAULT_SAMPLING,
            obs_domain_id: 0,
            obs_point_id: 0,
            cache_active_timeout: Duration::ZERO,
            cache_max_flows: DEFAULT_CACHED_FLOWS,
        }
    }

    fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut settings = Self::new(read_targets(table, Self::PORT)?);
        table.set("sampling", &mut settings.sampling)?;
        table.set("obs_domain_id", &mut settings.obs_domain_id)?;
        table.set("obs_point_id", &mut settings.obs_point_id)?;
        table.set("cache_active_timeout", &mut settings.cache_active_timeout)?;
        table.set("cache_max_flows", &mut settings.cache_max_flows)?;
        Ok(settings)
    }

    pub(crate) fn check(&self) -> Result {
        check_targets(&self.targets)?;
        within("sampling", self.sampling, 1..=u32::MAX)?;
        duration("cache_active_timeout", self.cache_active_timeout, Duration::ZERO)?;
        within("cache_max_flows", self.cache_max_flows, 0..=MAX_CACHED_FLOWS)
    }
}

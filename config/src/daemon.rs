//! The top of the desired state, and the settings that belong to no bridge.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::error::excerpt;
use crate::keyword::{is_same_word, keywords};
use crate::{BridgeConfig, SslSettings};

/// The most actors or threads of one kind.
pub const MAX_ACTORS: usize = 64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub daemon: DaemonSettings,
    pub actors: ActorCounts,
    pub metrics: MetricsListen,
    pub ssl: Option<SslSettings>,
    pub bridges: Vec<BridgeConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DaemonSettings {
    pub run_dir: PathBuf,
    pub datapath: DatapathChoice,
    /// The most flows that the datapath caches.
    pub flow_limit: usize,
    /// How long an unused flow stays cached.
    pub max_idle: Duration,
    /// Off, a flow is cached on its first packet instead of its second.
    pub bloom_admission: bool,
    /// Whether a handler stays awake between frames that come close together.
    pub busy_poll: bool,
}

impl Default for DaemonSettings {
    fn default() -> Self {
        Self {
            run_dir: PathBuf::from("/run/troupe"),
            datapath: DatapathChoice::Auto,
            flow_limit: 200_000,
            max_idle: Duration::from_secs(10),
            bloom_admission: true,
            busy_poll: true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatapathChoice {
    Auto,
    Kernel,
    Userspace,
}

keywords!(DatapathChoice, "datapath": Auto = "auto", Kernel = "kernel", Userspace = "userspace");

/// A datapath that can be in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatapathKind {
    Kernel,
    Userspace,
}

impl DatapathKind {
    /// In the order in which `auto` tries them.
    pub const ALL: [Self; 2] = [Self::Kernel, Self::Userspace];

    /// The setting that asks for it.
    pub fn choice(self) -> DatapathChoice {
        match self {
            Self::Kernel => DatapathChoice::Kernel,
            Self::Userspace => DatapathChoice::Userspace,
        }
    }

    pub fn name(self) -> &'static str {
        self.choice().name()
    }

    /// Open vSwitch's `datapath_type` for it.
    pub fn ovs_type(self) -> &'static str {
        match self {
            Self::Kernel => "system",
            Self::Userspace => "netdev",
        }
    }

    /// Whether its `dp_hash` is troupe's own function, which a trace can repeat.
    pub fn has_known_hash(self) -> bool {
        self != Self::Kernel
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ActorCounts {
    pub upcall_handlers: usize,
    pub kflow_installers: usize,
    pub openflow_threads: usize,
}

impl Default for ActorCounts {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { upcall_handlers: cores.min(4), kflow_installers: 1, openflow_threads: 1 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MetricsListen {
    /// [`MetricsListen::DEFAULT_ADDRESS`], or a warning if that is taken.
    #[default]
    Default,
    /// An address that the user chose: failing to bind it is an error.
    At(SocketAddr),
    Off,
}

impl MetricsListen {
    pub const DEFAULT_ADDRESS: SocketAddr =
        SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9477);
}

impl FromStr for MetricsListen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if is_same_word(text, "off") {
            return Ok(Self::Off);
        }
        let numeric = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1);
        numeric.parse().map(Self::At).map_err(|_| {
            let forms = r#"an IP address and port, such as "127.0.0.1:9477" or "[::1]:9477""#;
            format!(r#"{:?} is neither "off" nor {forms}"#, excerpt(text))
        })
    }
}

crate::value::read_from_string!(MetricsListen);

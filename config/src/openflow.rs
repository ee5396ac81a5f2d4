//! How a bridge meets its controllers.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use troupe_vocabulary::openflow::OpenFlowVersion;

use crate::keyword::{is_same_word, keywords, refusal};
use crate::value::FromValue;

#[derive(Clone, Debug, PartialEq)]
pub struct OpenFlowSettings {
    pub controllers: Vec<ControllerTarget>,
    pub fail_mode: FailMode,
    pub protocols: Vec<OpenFlowVersion>,
    /// The silence after which a controller is sent an echo request; zero for never.
    pub inactivity_probe: Duration,
    pub max_backoff: Duration,
    /// Packet-ins a second for each controller; zero for no limit.
    pub controller_rate_limit: u32,
    pub controller_burst_limit: u32,
    /// How the bridge describes itself, if not by its name.
    pub dp_desc: Option<String>,
}

impl Default for OpenFlowSettings {
    fn default() -> Self {
        Self {
            controllers: Vec::new(),
            fail_mode: FailMode::Standalone,
            protocols: OpenFlowVersion::ALL.into(),
            inactivity_probe: Duration::from_secs(5),
            max_backoff: Duration::from_secs(8),
            controller_rate_limit: 10_000,
            controller_burst_limit: 2_500,
            dp_desc: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailMode {
    Standalone,
    Secure,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ControllerTarget {
    Tcp { host: String, port: u16 },
    Ssl { host: String, port: u16 },
    Unix(PathBuf),
    ListenTcp(SocketAddr),
    ListenSsl(SocketAddr),
    ListenUnix(PathBuf),
}

impl ControllerTarget {
    /// Whether the bridge connects to it, instead of listening.
    pub fn is_outgoing(&self) -> bool {
        matches!(self, Self::Tcp { .. } | Self::Ssl { .. } | Self::Unix(_))
    }
}

/// The paths are of PEM files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SslSettings {
    pub private_key: PathBuf,
    pub certificate: PathBuf,
    pub ca_cert: PathBuf,
    /// A controller's certificate must be for one of these. Empty means any.
    pub controller_names: Vec<String>,
}

keywords!(FailMode, "fail mode": Standalone = "standalone", Secure = "secure");

pub fn parse_protocol(text: &str) -> Result<OpenFlowVersion, String> {
    const UNSUPPORTED: [&str; 3] = ["OpenFlow11", "OpenFlow12", "OpenFlow15"];
    let known = OpenFlowVersion::ALL.into_iter().find(|it| is_same_word(text, it.name()));
    known.ok_or_else(|| {
        refusal(text, "protocol", &OpenFlowVersion::ALL.map(|it| it.name()), &UNSUPPORTED)
    })
}

impl FromValue for OpenFlowVersion {
    fn from_value(value: &toml::Value) -> crate::error::Result<Self> {
        Ok(parse_protocol(&String::from_value(value)?)?)
    }
}

//! Internal to troupe: the typed, validated configuration.
//!
//! Modules use only those in earlier rows:
//!
//! | Modules | Job |
//! | --- | --- |
//! | `error`, `value`, `keyword`, `table`, `text`, `checks` | Reading TOML and reporting faults |
//! | `tunnel`, `vlan`, `features`, `port`, `bond`, `openflow`, `bridge`, `daemon` | The model |
//! | `read`, `validate`, `write` | From TOML to the model, its checks, and back |
//! | `layers`, `load` | Defaults, the file, variables and flags together |

mod bond;
mod bridge;
mod checks;
mod controller;
mod daemon;
mod error;
mod features;
mod keyword;
mod layers;
mod load;
mod openflow;
mod port;
mod read;
mod table;
mod text;
mod tunnel;
mod validate;
mod value;
mod vlan;
mod write;

pub use bond::{
    BondConfig, BondMode, BondSettings, LacpMode, LacpTime, MemberSettings, RebalanceSettings,
};
pub use bridge::{BridgeConfig, BridgeSettings, StaticMac};
pub use daemon::{
    ActorCounts, Config, DaemonSettings, DatapathChoice, DatapathKind, MAX_ACTORS, MetricsListen,
};
pub use error::Error;
pub use features::*;
pub use layers::Overrides;
pub use load::load;
pub use openflow::{ControllerTarget, FailMode, OpenFlowSettings, SslSettings, parse_protocol};
pub use port::{PortConfig, PortType};
pub use tunnel::{Encapsulation, OrFlow, TunnelEndpoint, TunnelSettings};
pub use vlan::{VlanConfig, VlanMode, VlanSet};

//! Internal to troupe: the typed, validated configuration.

mod bond;
mod bridge;
mod controller;
mod daemon;
mod error;
mod features;
mod keyword;
mod load;
mod mac;
mod openflow;
mod port;
mod read;
mod tunnel;
mod validate;
mod vlan;
mod write;

pub use bond::{
    BondConfig, BondMode, BondSettings, LacpMode, LacpTime, MemberSettings, RebalanceSettings,
};
pub use bridge::{BridgeConfig, BridgeSettings, StaticMac};
pub use daemon::{ActorCounts, Config, DaemonSettings, DatapathChoice, MetricsListen};
pub use error::Error;
pub use features::*;
pub use load::{Overrides, load};
pub use mac::MacAddr;
pub use openflow::{ControllerTarget, FailMode, OpenFlowSettings, OpenFlowVersion, SslSettings};
pub use port::{PortConfig, PortType};
pub use tunnel::{Encapsulation, OrFlow, TunnelEndpoint, TunnelSettings};
pub use vlan::{VlanConfig, VlanMode, VlanSet};

//! A port made of several interfaces.

use std::time::Duration;

use troupe_vocabulary::MacAddr;

use crate::keyword::keywords;
use crate::{PortFeatures, VlanConfig};

#[derive(Clone, Debug, PartialEq)]
pub struct BondConfig {
    pub name: String,
    /// Names of system devices.
    pub members: Vec<String>,
    /// The settings of those members that have any.
    pub member_settings: Vec<MemberSettings>,
    pub vlan: VlanConfig,
    pub settings: BondSettings,
    pub features: PortFeatures,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemberSettings {
    pub name: String,
    pub ofport: Option<u16>,
    pub mtu_request: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BondSettings {
    pub mode: BondMode,
    pub updelay: Duration,
    pub downdelay: Duration,
    /// The member that is active whenever it is enabled.
    pub primary: Option<String>,
    pub hash_basis: u32,
    pub rebalance: RebalanceSettings,
    /// Whether the upstream switch is taught, by RARP, where moved addresses now are.
    pub learning_packets: bool,
    /// How long an address that announced itself elsewhere cannot be claimed through this bond.
    pub garp_lock: Duration,
    /// Accept one copy of unicast that the upstream switch floods to every SLB member.
    pub drop_duplicates: bool,
    pub lacp: LacpMode,
    pub lacp_time: LacpTime,
    pub lacp_fallback_ab: bool,
    /// Defaults to the bridge's address.
    pub lacp_system_id: Option<MacAddr>,
    pub lacp_system_priority: u16,
}

impl Default for BondSettings {
    fn default() -> Self {
        Self {
            mode: BondMode::ActiveBackup,
            updelay: Duration::ZERO,
            downdelay: Duration::ZERO,
            primary: None,
            hash_basis: 0,
            rebalance: RebalanceSettings::default(),
            learning_packets: true,
            garp_lock: Duration::from_secs(5),
            drop_duplicates: false,
            lacp: LacpMode::Off,
            lacp_time: LacpTime::Slow,
            lacp_fallback_ab: false,
            lacp_system_id: None,
            lacp_system_priority: 65534,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RebalanceSettings {
    /// Zero turns rebalancing off.
    pub interval: Duration,
    /// The least gap between two members, in bits per second, that is worth closing.
    pub min_gap_bps: u64,
    /// The same, as a percentage of the lighter member's load.
    pub min_gap_percent: f64,
    /// How much a move must lower the ratio of the two loads.
    pub min_ratio_gain: f64,
}

impl Default for RebalanceSettings {
    fn default() -> Self {
        Self {
            interval: Duration::from_secs(10),
            min_gap_bps: 1_000_000,
            min_gap_percent: 3.0,
            min_ratio_gain: 0.1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BondMode {
    ActiveBackup,
    BalanceSlb,
    BalanceTcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LacpMode {
    Off,
    Active,
    Passive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LacpTime {
    Slow,
    Fast,
}

keywords!(BondMode, "bond mode":
    ActiveBackup = "active-backup", BalanceSlb = "balance-slb", BalanceTcp = "balance-tcp");
keywords!(LacpMode, "LACP mode": Off = "off", Active = "active", Passive = "passive");
keywords!(LacpTime, "LACP rate": Slow = "slow", Fast = "fast");

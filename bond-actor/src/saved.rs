//! What a bond needs to carry on after a restart without its partner noticing.
//!
//! Deadlines, loads and counters are left out, so this changes only when the bond does.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use troupe_views::{BondMember, BondView, LacpInfo, LacpState};
use troupe_vocabulary::MacAddr;

/// By the bond's name. Whoever stores it adds the format's version.
pub type SavedBonds = BTreeMap<String, SavedBond>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedBond {
    pub(crate) key: u16,
    pub(crate) hash_basis: u32,
    pub(crate) active: Option<String>,
    pub(crate) members: BTreeMap<String, SavedMember>,
    /// The buckets that the upstream switch may still have on a former member.
    pub(crate) in_handover: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedMember {
    pub ifindex: u32,
    pub enabled: bool,
    pub held_down: bool,
    pub buckets: Vec<u8>,
    /// Our end and the partner's, while there is a partner.
    pub lacp: Option<[SavedEnd; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedEnd {
    system_priority: u16,
    system: u64,
    key: u16,
    port_priority: u16,
    port: u16,
    state: u8,
}

impl SavedBond {
    pub(crate) fn of(view: &BondView) -> Self {
        let save = |member: &BondMember| SavedMember {
            ifindex: member.ifindex,
            enabled: member.enabled,
            held_down: member.held_down,
            buckets: view.buckets_of(member.iface).map(|(number, _)| number).collect(),
            lacp: (member.lacp.as_ref())
                .and_then(|port| Some([port.actor, port.partner?].map(SavedEnd::from))),
        };
        let active = view.active.and_then(|iface| view.member(iface));
        Self {
            key: view.lacp_key,
            hash_basis: view.settings.hash_basis,
            active: active.map(|member| member.name.clone()),
            members: view.members.iter().map(|it| (it.name.clone(), save(it))).collect(),
            in_handover: (0..=u8::MAX).filter(|&n| view.bucket(n).handover.is_some()).collect(),
        }
    }
}

impl From<LacpInfo> for SavedEnd {
    fn from(info: LacpInfo) -> Self {
        let LacpInfo { system_priority, key, port_priority, port, .. } = info;
        let (system, state) = (info.system.to_u64(), info.state.bits());
        Self { system_priority, system, key, port_priority, port, state }
    }
}

impl From<SavedEnd> for LacpInfo {
    fn from(end: SavedEnd) -> Self {
        let SavedEnd { system_priority, key, port_priority, port, .. } = end;
        let (system, state) =
            (MacAddr::from_u64(end.system), LacpState::from_bits_retain(end.state));
        Self { system_priority, system, key, port_priority, port, state }
    }
}

//! Which VLANs a port carries, and how they appear on its wire.

use std::collections::BTreeSet;

use crate::keyword::keywords;

pub(crate) const MAX_VLAN: u16 = 4095;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum VlanMode {
    Access,
    #[default]
    Trunk,
    NativeTagged,
    NativeUntagged,
}

keywords!(VlanMode, "VLAN mode":
    Access = "access", Trunk = "trunk",
    NativeTagged = "native-tagged", NativeUntagged = "native-untagged";
    unsupported "dot1q-tunnel");

/// VLAN ids from 0 (untagged) to 4095.
pub type VlanSet = BTreeSet<u16>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VlanConfig {
    pub mode: VlanMode,
    /// The access or native VLAN; 0 on a trunk.
    pub tag: u16,
    /// Empty means every VLAN.
    pub trunks: VlanSet,
}

impl VlanConfig {
    pub fn carries(&self, vlan: u16) -> bool {
        let trunked = || self.trunks.is_empty() || self.trunks.contains(&vlan);
        match self.mode {
            VlanMode::Access => vlan == self.tag,
            VlanMode::Trunk => trunked(),
            // VLAN 0 would leave untagged, and so be taken for the native VLAN.
            VlanMode::NativeTagged | VlanMode::NativeUntagged => {
                vlan == self.tag || (vlan != 0 && trunked())
            }
        }
    }

    /// The VLAN id that a frame of `vlan` bears on this port's wire; `None` for untagged.
    pub fn wire_vid(&self, vlan: u16) -> Option<u16> {
        let untagged = match self.mode {
            VlanMode::Access => true,
            VlanMode::NativeUntagged => vlan == self.tag,
            VlanMode::Trunk | VlanMode::NativeTagged => false,
        };
        (!untagged && vlan != 0).then_some(vlan)
    }
}

//! Which VLANs a port carries, and how they appear on its wire.

use std::fmt;
use std::sync::Arc;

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

/// VLAN ids from 0 (untagged) to 4095. It takes a bit for each, and its clones share them.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct VlanSet(Option<Arc<[u64; 64]>>);

impl VlanSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn contains(&self, vlan: u16) -> bool {
        let word = self.0.as_ref().and_then(|words| words.get(usize::from(vlan / 64)));
        word.is_some_and(|word| word >> (vlan % 64) & 1 != 0)
    }

    /// Yields the VLANs in rising order.
    pub fn iter(&self) -> impl Iterator<Item = u16> {
        (0..=MAX_VLAN).take_while(|_| !self.is_empty()).filter(|&vlan| self.contains(vlan))
    }
}

/// Whoever reads the numbers refuses those that are no VLAN.
impl FromIterator<u16> for VlanSet {
    fn from_iter<I: IntoIterator<Item = u16>>(vlans: I) -> Self {
        let mut words = [0; 64];
        for vlan in vlans.into_iter().filter(|&vlan| vlan <= MAX_VLAN) {
            words[usize::from(vlan / 64)] |= 1 << (vlan % 64);
        }
        Self((words != [0; 64]).then(|| Arc::new(words)))
    }
}

impl<const N: usize> From<[u16; N]> for VlanSet {
    fn from(vlans: [u16; N]) -> Self {
        vlans.into_iter().collect()
    }
}

impl fmt::Debug for VlanSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.iter()).finish()
    }
}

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
        let trunked = || self.trunks.is_empty() || self.trunks.contains(vlan);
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

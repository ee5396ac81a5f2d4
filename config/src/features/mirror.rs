//! `[[bridge.mirror]]`: copies of chosen frames, to a port or a VLAN.

use std::collections::{BTreeSet, HashSet};

use crate::error::{Result, ensure};
use crate::read::Table;
use crate::validate::{at_most, each, within};
use crate::vlan::MAX_VLAN;
use crate::{BridgeConfig, VlanSet};

/// For one bridge. A translation keeps a bit for each.
pub const MAX_MIRRORS: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MirrorConfig {
    pub name: String,
    pub select_all: bool,
    /// The ports and bonds whose incoming frames are copied.
    pub select_src_port: BTreeSet<String>,
    /// Those whose outgoing frames are.
    pub select_dst_port: BTreeSet<String>,
    /// Narrows the selection; empty means every VLAN.
    pub select_vlan: VlanSet,
    /// Exactly one of the outputs is set.
    pub output_port: Option<String>,
    pub output_vlan: Option<u16>,
}

impl MirrorConfig {
    pub(crate) fn read(table: &mut Table<'_>) -> Result<Self> {
        let mut names =
            |key| table.get::<Vec<String>>(key).map(|it| it.into_iter().flatten().collect());
        let (select_src_port, select_dst_port): (BTreeSet<String>, BTreeSet<String>) =
            (names("select_src_port")?, names("select_dst_port")?);
        let select_vlan: VlanSet = table.get("select_vlan")?.unwrap_or_default();
        let only_vlans =
            select_src_port.is_empty() && select_dst_port.is_empty() && !select_vlan.is_empty();
        Ok(Self {
            name: table.require("name")?,
            select_all: table.get("select_all")?.unwrap_or(only_vlans),
            select_src_port,
            select_dst_port,
            select_vlan,
            output_port: table.get("output_port")?,
            output_vlan: table.get("output_vlan")?,
        })
    }

    /// Stops naming a port that is being removed. False if that leaves the mirror nothing to do.
    pub fn forget_port(&mut self, name: &str) -> bool {
        self.select_src_port.remove(name);
        self.select_dst_port.remove(name);
        self.selects_something() && self.output_port.as_deref() != Some(name)
    }

    pub fn selects_something(&self) -> bool {
        self.select_all || !self.select_src_port.is_empty() || !self.select_dst_port.is_empty()
    }
}

pub(super) fn check(bridge: &BridgeConfig) -> Result {
    let mirrors = &bridge.settings.features.mirrors;
    at_most("mirror", mirrors.len(), MAX_MIRRORS)?;
    if mirrors.is_empty() {
        return Ok(());
    }
    let (ports, mut names) = (bridge.vlans_by_port(), HashSet::new());
    let exists = |key: &str, name: &str| {
        let is_there = ports.contains_key(name) || name == bridge.name;
        ensure!(is_there, key, "this bridge has no port or bond named {name:?}");
        Ok(())
    };
    let check = |mirror: &MirrorConfig| {
        ensure!(names.insert(mirror.name.clone()), "name", "another mirror has this name");
        let advice = "nothing is selected; set it, select_src_port, select_dst_port or select_vlan";
        ensure!(mirror.selects_something(), "select_all", "{advice}");
        mirror.select_src_port.iter().try_for_each(|name| exists("select_src_port", name))?;
        mirror.select_dst_port.iter().try_for_each(|name| exists("select_dst_port", name))?;
        let has_one_output = mirror.output_port.is_some() != mirror.output_vlan.is_some();
        ensure!(has_one_output, "output_port", "a mirror has either this or output_vlan");
        mirror.output_port.iter().try_for_each(|name| exists("output_port", name))?;
        mirror.output_vlan.map_or(Ok(()), |vlan| within("output_vlan", vlan, 1..=MAX_VLAN))
    };
    each("mirror", mirrors, |mirror| Some(&mirror.name), check)
}

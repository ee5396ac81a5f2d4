//! `[[bridge.mirror]]`: copies of chosen frames, to a port or a VLAN.

use std::collections::BTreeSet;

use crate::VlanSet;
use crate::error::Result;
use crate::table::Table;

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

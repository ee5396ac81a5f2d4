//! What a bridge can run besides learning and bonding. Each part reads its own keys.

mod export;
mod mirror;
mod snooping;
mod spanning_tree;

pub use export::*;
pub use mirror::*;
pub use snooping::*;
pub use spanning_tree::*;

use crate::error::Result;
use crate::table::Table;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct BridgeFeatures {
    pub spanning_tree: Option<SpanningTreeSettings>,
    pub snooping: Option<SnoopingSettings>,
    pub mirrors: Vec<MirrorConfig>,
    pub export: ExportSettings,
}

/// Ports and bonds have these alike.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortFeatures {
    pub spanning_tree: SpanningTreePort,
    pub snooping: SnoopingPort,
}

pub(crate) fn read_bridge(table: &mut Table<'_>) -> Result<BridgeFeatures> {
    Ok(BridgeFeatures {
        spanning_tree: SpanningTreeSettings::read(table)?,
        snooping: SnoopingSettings::read(table)?,
        mirrors: table.tables("mirror", MirrorConfig::read)?,
        export: ExportSettings::read(table)?,
    })
}

pub(crate) fn read_port(table: &mut Table<'_>) -> Result<PortFeatures> {
    Ok(PortFeatures {
        spanning_tree: SpanningTreePort::read(table)?,
        snooping: SnoopingPort::read(table)?,
    })
}

//! sFlow, NetFlow and IPFIX.

use crate::BridgeConfig;
use crate::error::Result;
use crate::read::Table;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ExportSettings {}

impl ExportSettings {
    pub(super) fn read(_table: &mut Table<'_>) -> Result<Self> {
        Ok(Default::default())
    }
}

pub(super) fn check(_bridge: &BridgeConfig) -> Result {
    Ok(())
}

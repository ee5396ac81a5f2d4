//! IGMP and MLD snooping.

use crate::BridgeConfig;
use crate::error::Result;
use crate::read::Table;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SnoopingSettings {}

impl SnoopingSettings {
    pub(super) fn read(_table: &mut Table<'_>) -> Result<Option<Self>> {
        Ok(Default::default())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SnoopingPort {}

impl SnoopingPort {
    pub(super) fn read(_table: &mut Table<'_>) -> Result<Self> {
        Ok(Default::default())
    }
}

pub(super) fn check(_bridge: &BridgeConfig) -> Result {
    Ok(())
}

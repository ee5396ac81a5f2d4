//! STP and RSTP.

use crate::BridgeConfig;
use crate::error::Result;
use crate::read::Table;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpanningTreeSettings {}

impl SpanningTreeSettings {
    pub(super) fn read(_table: &mut Table<'_>) -> Result<Option<Self>> {
        Ok(Default::default())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpanningTreePort {}

impl SpanningTreePort {
    pub(super) fn read(_table: &mut Table<'_>) -> Result<Self> {
        Ok(Default::default())
    }
}

pub(super) fn check(_bridge: &BridgeConfig) -> Result {
    Ok(())
}

//! The VLAN keys, which ports and bonds share.

use std::ops::RangeInclusive;

use toml::Value;

use crate::error::Result;
use crate::table::Table;
use crate::value::{FromValue, expected};
use crate::vlan::MAX_VLAN;
use crate::{VlanConfig, VlanMode, VlanSet};

pub(super) fn vlan(table: &mut Table<'_>) -> Result<VlanConfig> {
    let tag: Option<u16> = table.get("tag")?;
    let implied = if tag.is_some() { VlanMode::Access } else { VlanMode::Trunk };
    Ok(VlanConfig {
        mode: table.get("vlan_mode")?.unwrap_or(implied),
        tag: tag.unwrap_or_default(),
        trunks: table.get("trunks")?.unwrap_or_default(),
    })
}

impl FromValue for VlanSet {
    fn from_value(value: &Value) -> Result<Self> {
        let mut ranges = Vec::<RangeInclusive<u16>>::from_value(value)?;
        // In order, each id is visited once however much the ranges overlap.
        ranges.sort_by_key(|range| *range.start());
        let mut unseen = 0;
        let ids = ranges.into_iter().flat_map(|range| {
            let first = unseen.max(*range.start());
            unseen = unseen.max(range.end() + 1);
            first..=*range.end()
        });
        Ok(ids.collect())
    }
}

impl FromValue for RangeInclusive<u16> {
    fn from_value(value: &Value) -> Result<Self> {
        let range = match value {
            Value::Integer(id) => u16::try_from(*id).ok().map(|id| id..=id),
            Value::String(text) => {
                let (first, last) = text.split_once('-').unwrap_or((text, text));
                let id = |text: &str| text.trim().parse().ok();
                id(first).zip(id(last)).map(|(first, last)| first..=last)
            }
            _ => None,
        };
        range.filter(|range| !range.is_empty() && *range.end() <= MAX_VLAN).ok_or_else(|| {
            expected(r#"a VLAN from 0 to 4095, or a rising range such as "100-199""#, value)
        })
    }
}

//! A port's VLANs in a report. The daemon sends ranges, and `--json` prints every number.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use troupe_config::VlanSet;

use crate::table::ranges;

#[derive(Debug)]
pub struct Trunks {
    vlans: VlanSet,
    is_in_daemon: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Item {
    One(u16),
    Range(u16, u16),
}

impl Trunks {
    pub fn of(vlans: &VlanSet) -> Self {
        Self { vlans: vlans.clone(), is_in_daemon: true }
    }
}

impl Serialize for Trunks {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let ids = Vec::from_iter(self.vlans.iter());
        let runs = ids.chunk_by(|low, high| self.is_in_daemon && high - low == 1);
        serializer.collect_seq(runs.filter_map(|run| match *run {
            [first, .., last] => Some(Item::Range(first, last)),
            _ => run.first().copied().map(Item::One),
        }))
    }
}

impl<'de> Deserialize<'de> for Trunks {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ids = Vec::<Item>::deserialize(deserializer)?.into_iter().flat_map(|item| match item {
            Item::One(id) => id..=id,
            Item::Range(first, last) => first..=last,
        });
        Ok(Self { vlans: ids.collect(), is_in_daemon: false })
    }
}

impl fmt::Display for Trunks {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&ranges(&Vec::from_iter(self.vlans.iter())))
    }
}

//! What the daemon knows of its bridges beyond the configuration file, kept for the next run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};
use troupe_control::RuntimeChanges;
use troupe_reconciler::Numbering;
use troupe_saver::{read_json, write_json};
use troupe_store::{StateFile, Store};
use troupe_views::Topology;

#[derive(Default, Serialize, Deserialize)]
struct Saved<Changes = RuntimeChanges, Ofports = BTreeMap<String, u32>> {
    changes: Changes,
    ofports: Ofports,
}

/// Written straight from the topology, since every added port saves the numbers of all.
struct OfportsIn<'a>(&'a Topology);

impl Serialize for OfportsIn<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.ifaces.values().map(|iface| (&iface.name, iface.ofport)))
    }
}

pub struct SavedPorts {
    /// Bridges, ports and bonds that were added or removed without `--save`.
    pub changes: RuntimeChanges,
    file: Option<StateFile>,
}

impl SavedPorts {
    pub fn restore(store: &Store) -> (Self, Numbering) {
        let file = store.file("layout", "layout", 1);
        let Saved { changes, ofports }: Saved = read_json(&file).unwrap_or_default();
        (Self { changes, file: Some(file) }, Numbering::of_ofports(ofports))
    }

    /// The database keeps all of this itself.
    pub fn of_database(ofports: Vec<(String, u32)>) -> (Self, Numbering) {
        (Self { changes: RuntimeChanges::default(), file: None }, Numbering::of_ofports(ofports))
    }

    pub fn save(&self, topology: &Topology) {
        let Some(file) = &self.file else { return };
        write_json(file, &Saved { changes: &self.changes, ofports: OfportsIn(topology) });
    }
}

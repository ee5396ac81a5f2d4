//! State files that hold one JSON value.

use serde::Serialize;
use serde::de::DeserializeOwned;
use troupe_store::StateFile;

pub fn read_json<T: DeserializeOwned>(file: &StateFile) -> Option<T> {
    let mut value = None;
    let is_whole = file.read(|record| {
        value = Some(serde_json::from_slice(record.bytes).map_err(|error| error.to_string())?);
        Ok(())
    });
    value.filter(|_| is_whole)
}

/// A failure is logged and counted.
pub fn write_json(file: &StateFile, value: &impl Serialize) {
    _ = file.replace(|out| out.append(&serde_json::to_vec(value)?));
}

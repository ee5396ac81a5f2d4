//! Opens and removes datapaths. This is the only module that knows each one's crate.

use std::path::Path;
use std::sync::Arc;

use troupe_config::{DatapathChoice, DatapathKind};
use troupe_datapath::{Datapath, Error, Result};
use troupe_views::{Topology, View};

fn open_kind(
    kind: DatapathKind,
    run_dir: &Path,
    topology: View<Topology>,
) -> Result<Arc<dyn Datapath>> {
    match kind {
        DatapathKind::Kernel => troupe_kernel::open(run_dir, topology),
        DatapathKind::Userspace => troupe_userspace::open(run_dir, topology),
    }
}

/// Removes what a daemon on `run_dir` has left of one datapath, and describes each thing.
pub fn remove(kind: DatapathKind, run_dir: &Path) -> Result<Vec<String>> {
    Ok(match kind {
        DatapathKind::Kernel => Vec::from_iter(
            troupe_kernel::remove(run_dir)?.map(|name| format!("the kernel datapath {name}")),
        ),
        DatapathKind::Userspace => {
            let devices = troupe_userspace::cleanup(run_dir)?;
            devices.iter().map(|name| format!("the device {name:?}")).collect()
        }
    })
}

pub fn open(
    choice: DatapathChoice,
    run_dir: &Path,
    topology: &View<Topology>,
) -> Result<Arc<dyn Datapath>> {
    let open = |kind| open_kind(kind, run_dir, topology.clone());
    let [preferred, fallback] = DatapathKind::ALL;
    let (datapath, why) = match DatapathKind::ALL.into_iter().find(|kind| kind.choice() == choice) {
        Some(kind) => (open(kind)?, "as configured".to_owned()),
        None => match open(preferred) {
            Ok(datapath) => (datapath, "the openvswitch module is there".to_owned()),
            Err(Error::Unavailable(why) | Error::Privilege(why)) => (open(fallback)?, why),
            Err(error) => return Err(error),
        },
    };
    tracing::info!("using the {} datapath {:?}: {why}", datapath.kind().name(), datapath.name());
    Ok(datapath)
}

/// What an earlier run left on another datapath would keep its devices from this one.
pub fn remove_others(running: DatapathKind, run_dir: &Path) {
    for kind in DatapathKind::ALL.into_iter().filter(|&kind| kind != running) {
        if let Err(error) = remove(kind, run_dir) {
            tracing::warn!("cannot remove what the other datapath may have left: {error}");
        }
    }
}

/// Why there is no point in starting again for this datapath.
pub fn obstacle_to(choice: DatapathChoice, run_dir: &Path) -> Option<String> {
    let kernel = Some(DatapathKind::Kernel).filter(|kind| kind.choice() == choice)?;
    open_kind(kernel, run_dir, View::default()).err().map(|why| why.to_string())
}

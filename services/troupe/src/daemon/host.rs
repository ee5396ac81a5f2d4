//! What the daemon needs from the host: privileges, a run directory of its own, and a datapath.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use troupe_config::DatapathChoice;
use troupe_datapath::{Datapath, Error};
use troupe_messages::view::{Topology, View};

const PID_FILE: &str = "troupe.pid";
const CAP_NET_ADMIN: u32 = 12;
const CAP_NET_RAW: u32 = 13;

/// Fails early, so that the message names the cause and not the first file that is refused.
pub fn require_privileges() -> Result<()> {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = held.and_then(|bits| u64::from_str_radix(bits.trim(), 16).ok()).unwrap_or(u64::MAX);
    let lacks = |capability: u32| held & (1 << capability) == 0;
    if lacks(CAP_NET_ADMIN) {
        let raw =
            if lacks(CAP_NET_RAW) { ", and CAP_NET_RAW for the userspace datapath" } else { "" };
        bail!(
            "missing privileges: CAP_NET_ADMIN is needed to manage ports{raw}; run as root (sudo)"
        );
    }
    Ok(())
}

/// Each port takes a descriptor or two, and the usual soft limit is 1024.
pub fn raise_descriptor_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// The sole right to a run directory, for as long as this lives.
pub struct RunDirLock {
    path: PathBuf,
    _locked: File,
}

impl RunDirLock {
    pub fn take(run_dir: &Path) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(0o755).create(run_dir).with_context(|| {
            format!("cannot create the run directory {run_dir:?} (--run-dir names another)")
        })?;
        // The folder is locked and not the pid file, which can then be removed without a race.
        let folder = File::open(run_dir).with_context(|| format!("cannot open {run_dir:?}"))?;
        let path = run_dir.join(PID_FILE);
        match folder.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another troupe (pid {}) is already running on {run_dir:?}; stop it, or name \
                 another directory with --run-dir",
                fs::read_to_string(&path).unwrap_or_default().trim()
            ),
            Err(TryLockError::Error(error)) => bail!("cannot lock {run_dir:?}: {error}"),
        }
        File::create(&path)
            .and_then(|mut file| writeln!(file, "{}", std::process::id()))
            .with_context(|| format!("cannot write {path:?}"))?;
        Ok(Self { path, _locked: folder })
    }

    /// Removes the sockets of a daemon that was killed, and the folder unless it holds other files.
    pub fn remove_folder(self) {
        let Some(folder) = self.path.parent() else { return };
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let is_ours = name == "troupe.ctl" || name.as_encoded_bytes().ends_with(b".mgmt");
            if is_ours && entry.file_type().is_ok_and(|kind| kind.is_socket()) {
                _ = fs::remove_file(entry.path());
            }
        }
        _ = fs::remove_file(&self.path);
        _ = fs::remove_dir(folder);
    }
}

impl Drop for RunDirLock {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

pub fn open_datapath(
    choice: DatapathChoice,
    run_dir: &Path,
    topology: &View<Topology>,
) -> Result<Arc<dyn Datapath>> {
    let kernel = || troupe_kernel::open(run_dir, topology.clone());
    let userspace = || troupe_userspace::open(run_dir, topology.clone());
    let (datapath, why) = match choice {
        DatapathChoice::Kernel => (kernel()?, "as configured".to_owned()),
        DatapathChoice::Userspace => (userspace()?, "as configured".to_owned()),
        DatapathChoice::Auto => match kernel() {
            Ok(datapath) => (datapath, "the openvswitch module is there".to_owned()),
            Err(Error::Unavailable(why) | Error::Privilege(why)) => (userspace()?, why),
            Err(error) => return Err(error.into()),
        },
    };
    tracing::info!("using the {} datapath {:?}: {why}", datapath.kind(), datapath.name());
    Ok(datapath)
}

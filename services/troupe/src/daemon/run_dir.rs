//! The run directory, which belongs to one process at a time.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use troupe_reconciler::Claim;
use troupe_runtime::socket_file;

const PID_FILE: &str = "troupe.pid";

/// The sole right to a run directory, and to what is named after it, for as long as this lives.
pub struct RunDir {
    folder: PathBuf,
    /// The process id in a pid file that its daemon never removed.
    pub unclean_pid: Option<u32>,
    is_new: bool,
    _locked: File,
    _claim: Claim,
}

impl RunDir {
    pub fn lock(folder: &Path) -> Result<Self> {
        let is_new = !folder.exists();
        DirBuilder::new().recursive(true).mode(0o755).create(folder).with_context(|| {
            format!("cannot create the run directory {folder:?} (--run-dir names another)")
        })?;
        // The folder is locked and not the pid file, which can then be removed without a race.
        let locked = File::open(folder).with_context(|| format!("cannot open {folder:?}"))?;
        let outcome = retry(|| locked.try_lock());
        let pid_file = folder.join(PID_FILE);
        let earlier = fs::read_to_string(&pid_file).unwrap_or_default();
        match outcome {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another troupe (pid {}) is already running on {folder:?}; stop it, or name \
                 another directory with --run-dir",
                earlier.trim()
            ),
            Err(TryLockError::Error(error)) => bail!("cannot lock {folder:?}: {error}"),
        }
        // A daemon keeps its datapath and devices even if its folder is deleted, or is in a container.
        let path = folder.canonicalize()?;
        let claim = retry(|| Claim::run_dir(&path)).map_err(|holder| {
            anyhow!(
                "{holder} uses the datapath and devices that are named after {folder:?}; stop it, \
                 or name another directory with --run-dir"
            )
        })?;
        File::create(&pid_file)
            .and_then(|mut file| writeln!(file, "{}", std::process::id()))
            .with_context(|| format!("cannot write {pid_file:?}"))?;
        let unclean_pid = earlier.trim().parse().ok();
        Ok(Self { folder: folder.into(), unclean_pid, is_new, _locked: locked, _claim: claim })
    }

    /// Its absence tells the next daemon that this one stopped cleanly.
    pub fn remove_pid_file(&self) {
        _ = fs::remove_file(self.folder.join(PID_FILE));
    }

    /// Removes the sockets of a daemon that was killed. The folder goes too if it is then empty,
    /// and a daemon `has_used` it.
    pub fn remove(self, has_used: bool) {
        let entries = self.unclean_pid.and_then(|_| fs::read_dir(&self.folder).ok());
        for entry in entries.into_iter().flatten().flatten() {
            let name = entry.file_name();
            let is_named_by_us =
                name == "troupe.ctl" || name.as_encoded_bytes().ends_with(b".mgmt");
            // ovs-vswitchd gives its sockets the same names.
            if is_named_by_us && socket_file::is_stale(&entry.path()) {
                _ = fs::remove_file(entry.path());
            }
        }
        self.remove_pid_file();
        if has_used || self.is_new || self.unclean_pid.is_some() {
            _ = fs::remove_dir(&self.folder);
        }
    }
}

/// A daemon that was killed a moment ago keeps its locks until the kernel has closed its sockets.
fn retry<T, E>(attempt: impl Fn() -> Result<T, E>) -> Result<T, E> {
    let deadline = Instant::now() + Duration::from_secs(1);
    loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            outcome => return outcome,
        }
    }
}

impl Drop for RunDir {
    fn drop(&mut self) {
        self.remove_pid_file();
    }
}

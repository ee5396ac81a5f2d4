//! The files by which `ovs-appctl` finds `ovs-vswitchd`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

const PROGRAM: &str = "ovs-vswitchd";
const HANDOVER_LIMIT: Duration = Duration::from_secs(10);
const CONTROL_SOCKET: &str = "troupe.ctl";

/// Where Open vSwitch's tools look for sockets.
pub fn stock_run_dir() -> PathBuf {
    let chosen = std::env::var_os("OVS_RUNDIR").filter(|dir| !dir.is_empty());
    chosen.map_or_else(|| "/var/run/openvswitch".into(), PathBuf::from)
}

/// A pid file, and a link to the control socket. Both go when this is dropped.
pub struct StockNames {
    paths: [PathBuf; 2],
    _locked: File,
}

impl StockNames {
    pub async fn claim(run_dir: &Path) -> Result<Self> {
        let pid = std::process::id();
        let pid_file = run_dir.join(format!("{PROGRAM}.pid"));
        let locked = lock_soon(&pid_file).await.with_context(|| {
            format!("cannot lock {pid_file:?}; is an {PROGRAM} running on another database?")
        })?;
        let write = locked.set_len(0).and_then(|()| writeln!(&locked, "{pid}"));
        write.with_context(|| format!("cannot write {pid_file:?}"))?;

        // A daemon that was killed has left its link, under another pid.
        for entry in fs::read_dir(run_dir).into_iter().flatten().flatten() {
            let is_link_of_ours = entry.file_name().to_string_lossy().starts_with(PROGRAM)
                && fs::read_link(entry.path()).is_ok_and(|to| to == Path::new(CONTROL_SOCKET));
            if is_link_of_ours {
                _ = fs::remove_file(entry.path());
            }
        }
        let link = run_dir.join(format!("{PROGRAM}.{pid}.ctl"));
        _ = fs::remove_file(&link);
        std::os::unix::fs::symlink(CONTROL_SOCKET, &link)
            .with_context(|| format!("cannot create {link:?}"))?;
        Ok(Self { paths: [pid_file, link], _locked: locked })
    }
}

/// A daemon that is exiting gives up the database's lock before this one.
async fn lock_soon(path: &Path) -> Result<File> {
    let deadline = Instant::now() + HANDOVER_LIMIT;
    loop {
        match lock(path) {
            Err(_) if Instant::now() < deadline => tokio::time::sleep(HANDOVER_LIMIT / 500).await,
            outcome => return outcome,
        }
    }
}

/// The tools believe a pid file only if that process holds a POSIX lock on it.
fn lock(path: &Path) -> Result<File> {
    let file = File::options().write(true).create(true).truncate(false).open(path)?;
    let whole = libc::flock {
        l_type: libc::F_WRLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    };
    fcntl(&file, FcntlArg::F_SETLK(&whole))?;
    ensure!(file.metadata()?.nlink() > 0, "its last holder has just removed it");
    Ok(file)
}

impl Drop for StockNames {
    fn drop(&mut self) {
        self.paths.iter().for_each(|path| _ = fs::remove_file(path));
    }
}

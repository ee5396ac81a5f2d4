//! Namespaces that have no name, and so end with their last user.

use std::fs::{self, File};

use anyhow::{Context, Result};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::unistd::{getegid, geteuid};

const REFUSED: &str = "cannot make private namespaces, which needs root or unprivileged user \
                       namespaces: run the demo with sudo";

/// Moves the process to a network of its own, with an empty `/run`.
pub fn isolate() -> Result<()> {
    let private = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS;
    if unshare(private).is_err() {
        become_root().context(REFUSED)?;
        unshare(private).context(REFUSED)?;
    }
    let none = None::<&str>;
    // Without this, the next mount could spread to the host.
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none).context(REFUSED)?;
    mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), Some("mode=755"))
        .context("cannot mount a private /run")?;
    disable_ipv6();
    Ok(())
}

/// Makes this process the root of a new user namespace.
fn become_root() -> Result<()> {
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
    Ok(())
}

/// Only so that the tables show no chatter: a failure does no harm.
fn disable_ipv6() {
    let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
}

/// A network namespace.
pub struct Namespace(pub File);

impl Namespace {
    pub fn new() -> Result<Self> {
        returning(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            disable_ipv6();
            Self::current()
        })
    }

    fn current() -> Result<Self> {
        Ok(Self(File::open("/proc/thread-self/ns/net")?))
    }

    /// The sockets that `work` makes stay in this namespace.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        returning(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }
}

fn returning<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let home = Namespace::current()?;
    let outcome = work();
    setns(&home.0, CloneFlags::CLONE_NEWNET)?;
    outcome
}

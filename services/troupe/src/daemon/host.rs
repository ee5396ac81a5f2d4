//! What the daemon needs from the host: privileges, descriptors and a datapath.

use std::fs;

use anyhow::{Result, bail};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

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

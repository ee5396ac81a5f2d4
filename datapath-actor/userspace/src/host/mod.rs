//! What the datapath changes on the host, all of it over netlink.

mod ingress_filter;

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use troupe_links::LinkInfo;
use troupe_vocabulary::ids::IfaceId;

pub use ingress_filter::IngressFilter;

/// Tells one daemon's devices from another's: a hash of its run directory.
#[derive(Clone, Copy, Debug)]
pub struct Owner(u64);

impl Owner {
    pub fn of(run_dir: &Path) -> Self {
        let path = run_dir.canonicalize().unwrap_or_else(|_| run_dir.components().collect());
        // FNV-1a. Devices keep the result from one version to the next, so it must never change.
        Self(path.as_os_str().as_bytes().iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        }))
    }

    /// The alias that marks a device as this owner's port.
    pub fn alias(self, iface: IfaceId) -> String {
        format!("{self} port {iface}")
    }

    /// Which of this owner's ports a device is, if any.
    pub fn port_of(self, link: &LinkInfo) -> Option<IfaceId> {
        link.alias.strip_prefix(&format!("{self} port "))?.parse().ok().map(IfaceId)
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "troupe-{:016x}", self.0)
    }
}

//! A TAP device of our own, through which the host joins a bridge.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use troupe_datapath::{Device, Error, Result};
use troupe_links::{LinkInfo, Links};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;

use super::{Abilities, Backend};
use crate::batch::Batch;
use crate::host::Owner;
use crate::sys::Tap;
use crate::{failed, lacking, or_gone};

#[derive(Debug)]
pub struct InternalPort {
    tap: Tap,
    name: String,
    alias: String,
    /// The index that the device had when it was attached.
    ifindex: u32,
    /// The device's `tx_dropped`, as far as it has been accounted for.
    overflows: AtomicU64,
}

impl InternalPort {
    /// A device that an earlier daemon left keeps its address.
    pub fn open(
        iface: IfaceId,
        name: &str,
        mac: MacAddr,
        owner: Owner,
        links: &mut Links,
    ) -> Result<Self> {
        let earlier = links.named(name).ok().flatten();
        if earlier.as_ref().is_some_and(|link| owner.port_of(link).is_none()) {
            return Err(Error::Taken(format!(
                "a device named {name:?} exists, and no daemon with this run_dir made it"
            )));
        }
        let doing = format!("create {name:?}");
        let tap =
            Tap::open().map_err(failed(format!("open {} to {doing}", Tap::CONTROL_DEVICE)))?;
        let alias = owner.alias(iface);
        let mut set_up = || {
            tap.connect(name)?;
            let link = or_gone(links.named(name)?)?;
            // It is marked first, so that no crash can leave a device that nobody owns.
            links.set_alias(link.ifindex, &alias)?;
            if earlier.is_none() {
                links.set_mac(link.ifindex, mac)?;
            }
            tap.set_persistent(true)?;
            Ok(link)
        };
        let LinkInfo { ifindex, statistics, .. } =
            set_up().map_err(lacking("CAP_NET_ADMIN", doing))?;
        Ok(Self { tap, name: name.into(), alias, ifindex, overflows: statistics.tx_dropped.into() })
    }

    /// The device, unless it is gone or in another namespace.
    fn link(&self, links: &mut Links) -> Option<LinkInfo> {
        let is_ours = |link: &LinkInfo| link.alias == self.alias;
        let by_index = links.get(self.ifindex, None).ok().flatten().filter(is_ours);
        // It may have come back from another namespace with a new index.
        by_index.or_else(|| links.named(&self.name).ok().flatten().filter(is_ours))
    }
}

impl Backend for InternalPort {
    fn abilities(&self) -> Abilities {
        Abilities { checks_mtu: false, hides_link_down: false }
    }

    fn receive(&self, batch: &mut Batch) -> bool {
        batch.read_tap(&self.tap)
    }

    fn send(&self, frames: &[[&[u8]; 2]]) -> io::Result<usize> {
        frames.first().map_or(Ok(0), |&frame| self.tap.send(frame).map(|()| 1))
    }

    fn has_device(&self) -> bool {
        self.tap.has_device()
    }

    fn ifindex_as(&self, wanted: Device, links: &mut Links) -> Option<u32> {
        matches!(wanted, Device::Internal { .. })
            .then(|| self.link(links).map_or(0, |link| link.ifindex))
    }

    fn take_losses(&self) -> (u64, DropReason) {
        let link = Links::open().ok().and_then(|mut links| self.link(&mut links));
        let total = link.map_or(0, |link| link.statistics.tx_dropped);
        (
            total.saturating_sub(self.overflows.fetch_max(total, Relaxed)),
            DropReason::ReceiveOverflow,
        )
    }

    fn release(&self, links: &mut Links) -> Result<()> {
        // In another namespace, it then goes with its descriptor.
        _ = self.tap.set_persistent(false);
        let Some(LinkInfo { ifindex, name, .. }) = self.link(links) else { return Ok(()) };
        links.delete(ifindex).map_err(lacking("CAP_NET_ADMIN", format!("delete {name:?}")))
    }
}

impl AsFd for InternalPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.tap.as_fd()
    }
}

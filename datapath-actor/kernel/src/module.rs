//! Finds the module's generic netlink families.

use std::fmt::Display;
use std::io;

use neli::consts::socket::NlFamily;
use neli::router::synchronous::NlRouter;
use neli::utils::Groups;
use troupe_datapath::{Error, Result};

use crate::netlink::{Channel, Family};

#[derive(Clone, Copy, Debug)]
pub struct Module {
    pub datapath: Family,
    pub vport: Family,
    pub flow: Family,
    pub packet: Family,
    /// The multicast group that hears of changes to datapaths.
    pub datapath_events: u32,
}

impl Module {
    /// Asking for a family makes the kernel load the module, if it is installed.
    pub fn find() -> Result<Self> {
        let (router, _) =
            NlRouter::connect(NlFamily::Generic, None, Groups::empty()).map_err(unavailable)?;
        let family = |name, version| {
            router.resolve_genl_family(name).map(|id| Family { id, version }).map_err(unavailable)
        };
        Ok(Self {
            datapath: family("ovs_datapath", 2)?,
            vport: family("ovs_vport", 1)?,
            flow: family("ovs_flow", 1)?,
            packet: family("ovs_packet", 1)?,
            datapath_events: router
                .resolve_nl_mcast_group("ovs_datapath", "ovs_datapath")
                .map_err(unavailable)?,
        })
    }
}

fn unavailable(cause: impl Display) -> Error {
    tracing::debug!("cannot find the openvswitch netlink families: {cause}");
    Error::Unavailable("the openvswitch kernel module is not loaded and cannot be loaded".into())
}

/// A channel for occasional requests.
pub fn control_channel() -> io::Result<Channel> {
    Channel::open(NlFamily::Generic, 2)
}

//! The sockets for frames that an action, rather than a miss, brings to the daemon. However many
//! come, they take no room in a port's queue.

use std::io;
use std::sync::Arc;

use troupe_datapath::PortSource;
use troupe_tunnel::{Underlay, overhead};
use troupe_views::{Topology, View};
use troupe_vocabulary::flow::TunnelHeader;
use troupe_vocabulary::ids::IfaceId;

use crate::codec::ActionUpcalls;
use crate::netlink::Socket;
use crate::ports::UpcallSocket;

const SAMPLE_QUEUE_BYTES: usize = 2 << 20;
/// Holds one TCP window at Linux's default maximum.
const OVERSIZED_QUEUE_BYTES: usize = 4 << 20;
/// Assumed for a remote that the host has no route to yet.
const USUAL_MTU: usize = 1500;

pub struct ActionUpcallSockets {
    samples: Arc<UpcallSocket>,
    oversized: Arc<UpcallSocket>,
    pub underlay: Arc<Underlay>,
    topology: View<Topology>,
}

impl ActionUpcallSockets {
    pub fn open(topology: View<Topology>) -> io::Result<Self> {
        let open = |bytes| Socket::open_lossy(&[], bytes).map(UpcallSocket::from).map(Arc::new);
        Ok(Self {
            samples: open(SAMPLE_QUEUE_BYTES)?,
            oversized: open(OVERSIZED_QUEUE_BYTES)?,
            underlay: Arc::default(),
            topology,
        })
    }

    pub fn sources(&self) -> Vec<Arc<dyn PortSource>> {
        vec![self.samples.clone(), self.oversized.clone()]
    }
}

impl ActionUpcalls for ActionUpcallSockets {
    fn samples(&self) -> u32 {
        self.samples.socket.address()
    }

    fn oversized(&self, header: &TunnelHeader) -> Option<(usize, u32)> {
        // Of Linux's tunnel devices, only this one always lets its packets be fragmented.
        if header.udp_port == 0 && header.remote.is_ipv4() && !header.dont_fragment {
            return None;
        }
        let room = self.underlay.room(header).unwrap_or(USUAL_MTU - overhead(header));
        Some((room, self.oversized.socket.address()))
    }

    fn above_mtu(&self, input: IfaceId, output: IfaceId, has_grown: bool) -> Option<(usize, u32)> {
        let topology = self.topology.load();
        // Of a device in another namespace, nothing is known.
        let link = |id| topology.ifaces.get(&id)?.link().filter(|link| link.ifindex != 0);
        let mtu = link(output)?.mtu;
        let may_exceed =
            has_grown || link(input).is_none_or(|it| it.receives_any_size || it.mtu > mtu);
        may_exceed.then(|| (mtu as usize, self.oversized.socket.address()))
    }
}

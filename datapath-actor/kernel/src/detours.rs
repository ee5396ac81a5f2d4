//! The sockets for frames that an action, rather than a miss, brings to the daemon. However many
//! come, they take no room in a port's queue.

use std::io;
use std::sync::Arc;

use troupe_messages::flow::TunnelHeader;
use troupe_messages::mail::PortSource;
use troupe_tunnel::{Underlay, overhead};

use crate::codec::Detours;
use crate::netlink::Socket;
use crate::ports::UpcallSocket;

const SAMPLE_QUEUE_BYTES: usize = 2 << 20;
/// Holds one TCP window at Linux's default maximum.
const OVERSIZED_QUEUE_BYTES: usize = 4 << 20;
/// Assumed for a remote that the host has no route to yet.
const USUAL_MTU: usize = 1500;

pub struct DetourSockets {
    samples: Arc<UpcallSocket>,
    oversized: Arc<UpcallSocket>,
    pub underlay: Arc<Underlay>,
}

impl DetourSockets {
    pub fn open() -> io::Result<Self> {
        let open = |bytes| Socket::open_lossy(&[], bytes).map(UpcallSocket).map(Arc::new);
        Ok(Self {
            samples: open(SAMPLE_QUEUE_BYTES)?,
            oversized: open(OVERSIZED_QUEUE_BYTES)?,
            underlay: Arc::default(),
        })
    }

    pub fn sources(&self) -> Vec<Arc<dyn PortSource>> {
        vec![self.samples.clone(), self.oversized.clone()]
    }
}

impl Detours for DetourSockets {
    fn samples(&self) -> u32 {
        self.samples.0.address()
    }

    fn oversized(&self, header: &TunnelHeader) -> Option<(usize, u32)> {
        // Of Linux's tunnel devices, only this one always lets its packets be fragmented.
        if header.udp_port == 0 && header.remote.is_ipv4() && !header.dont_fragment {
            return None;
        }
        let room = self.underlay.room(header).unwrap_or(USUAL_MTU - overhead(header));
        Some((room, self.oversized.0.address()))
    }
}

//! Internal to troupe: the datapath on packet sockets and TAP devices.
//!
//! A handler reads a [`batch`] of frames from one [`port`], looks each up in that port's [`cache`],
//! runs its actions ([`forward`]) and sends the results together ([`egress`]). A cached frame
//! costs no allocation and crosses no mailbox.

mod batch;
mod cache;
mod egress;
mod flow_table;
mod forward;
mod host;
mod port;
mod port_table;
mod sys;
mod watchdog;

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwap;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use troupe_config::DatapathKind;
use troupe_datapath::{
    Datapath, DatapathStats, Error, FlowTable, FrameSender, PacketIo, PortSource, PortTable, Result,
};
use troupe_links::Links;
use troupe_tunnel::Underlay;
use troupe_views::{Topology, View};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::FlowKey;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

/// This is public only for the microbenchmarks.
#[doc(hidden)]
pub use cache::{Cache, Hints};
use host::{IngressFilter, Owner};
use port::Port;
use watchdog::Watchdog;

/// Checks the privileges that the datapath needs. Devices are marked as belonging to `run_dir`.
pub fn open(run_dir: &Path, topology: View<Topology>) -> Result<Arc<dyn Datapath>> {
    sys::PacketSocket::unbound()
        .map_err(lacking("CAP_NET_RAW", "open the userspace datapath's packet sockets"))?;
    let owner = Owner::of(run_dir);
    let ingress_filter = match IngressFilter::new(owner) {
        Ok(ingress_filter) => Some(ingress_filter),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            return Err(lacking("CAP_NET_ADMIN", "attach network devices")(error));
        }
        Err(error) => {
            tracing::warn!(
                "this host will go on answering on attached devices: \
                 preventing that needs nf_tables and Linux 5.12 ({error})"
            );
            None
        }
    };
    let shared = Arc::new(Shared::new(topology).map_err(failed("create a timer"))?);
    Ok(Arc::new(Userspace { shared, owner, ingress_filter: ingress_filter.map(Arc::new) }))
}

/// Deletes the devices that a daemon on `run_dir` left behind, and returns their names.
pub fn cleanup(run_dir: &Path) -> Result<Vec<String>> {
    port_table::delete_devices(Owner::of(run_dir), |_| true)
}

fn failed(doing: impl Into<String>) -> impl FnOnce(io::Error) -> Error {
    |source| Error::System { doing: doing.into(), source }
}

fn or_gone<T>(device: Option<T>) -> io::Result<T> {
    device.ok_or_else(|| io::Error::from_raw_os_error(libc::ENODEV))
}

/// As [`failed`], but blames a refusal on the capability.
fn lacking(capability: &str, doing: impl Into<String>) -> impl FnOnce(io::Error) -> Error {
    move |source| match source.raw_os_error() {
        Some(libc::EPERM) => Error::Privilege(format!(
            "{capability} is needed to {}: run as root, or grant that capability",
            doing.into()
        )),
        _ => failed(doing)(source),
    }
}

/// What the handles of one datapath have in common.
struct Shared {
    topology: View<Topology>,
    /// Written by the reconciler.
    ports: DashMap<IfaceId, Arc<Port>, RandomState>,
    /// By input interface. An entry is never removed.
    caches: DashMap<IfaceId, Arc<Cache>, RandomState>,
    /// The ports that were given a ring.
    ringed: ArcSwap<Vec<IfaceId>>,
    watchdog: Arc<Watchdog>,
    underlay: Arc<Underlay>,
    hits: AtomicU64,
    misses: AtomicU64,
    lost: AtomicU64,
}

impl Shared {
    fn new(topology: View<Topology>) -> io::Result<Self> {
        Ok(Self {
            ringed: ArcSwap::default(),
            watchdog: Arc::new(Watchdog::new()?),
            topology,
            ports: DashMap::default(),
            caches: DashMap::default(),
            underlay: Arc::default(),
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
            lost: AtomicU64::new(0),
        })
    }

    fn port(&self, iface: IfaceId) -> Option<Arc<Port>> {
        self.ports.get(&iface).map(|port| Arc::clone(&port))
    }

    fn all_ports(&self) -> Vec<Arc<Port>> {
        self.ports.iter().map(|port| Arc::clone(&port)).collect()
    }

    fn cache(&self, input: IfaceId) -> Arc<Cache> {
        let known = self.caches.get(&input).map(|cache| Arc::clone(&cache));
        known.unwrap_or_else(|| Arc::clone(&self.caches.entry(input).or_default()))
    }

    fn all_caches(&self) -> Vec<Arc<Cache>> {
        self.caches.iter().map(|cache| Arc::clone(&cache)).collect()
    }

    #[cold]
    fn drop_frame(&self, iface: IfaceId, reason: DropReason, len: usize, key: Option<&FlowKey>) {
        if reason == DropReason::ReceiveOverflow {
            self.lost.fetch_add(1, Relaxed);
        }
        self.topology.load().drops_of(iface).record(reason, Traffic::one(len), key, Time::now());
    }

    fn inspect_rings(&self) {
        let ports = || self.ringed.load().iter().filter_map(|&iface| self.port(iface)).collect();
        self.watchdog.run(ports, |port| {
            self.collect_overflows(port);
            port.backend.take_ring_activity() == Some(true)
        });
    }

    /// Records the frames that the kernel could not queue for a port. It does not tell their size.
    fn collect_overflows(&self, port: &Port) {
        let (packets, reason) = port.backend.take_losses();
        if reason == DropReason::ReceiveStalled {
            tracing::warn!(
                "port {:?} got a frame with an offload that Linux cannot describe, and lost it; \
                 since that can stop a receive ring, the port now does without one",
                port.name
            );
        }
        if packets != 0 {
            self.lost.fetch_add(packets, Relaxed);
            let traffic = Traffic { packets, bytes: 0 };
            self.topology.load().drops_of(port.iface).record(reason, traffic, None, Time::now());
        }
    }
}

struct Userspace {
    shared: Arc<Shared>,
    owner: Owner,
    ingress_filter: Option<Arc<IngressFilter>>,
}

impl Datapath for Userspace {
    fn kind(&self) -> DatapathKind {
        DatapathKind::Userspace
    }

    fn name(&self) -> &str {
        "troupe"
    }

    fn ports(&self) -> Result<Box<dyn PortTable>> {
        Ok(Box::new(port_table::Ports {
            shared: Arc::clone(&self.shared),
            owner: self.owner,
            ingress_filter: self.ingress_filter.clone(),
            links: Links::open().map_err(failed("open a netlink socket"))?,
        }))
    }

    fn flows(&self) -> Result<Box<dyn FlowTable>> {
        Ok(Box::new(flow_table::Flows::new(Arc::clone(&self.shared))))
    }

    fn packets(&self) -> Result<Box<dyn PacketIo>> {
        Ok(Box::new(forward::Packets::new(Arc::clone(&self.shared))))
    }

    fn sender(&self) -> Result<Box<dyn FrameSender>> {
        Ok(Box::new(egress::Egress::new(Arc::clone(&self.shared))))
    }

    fn own_sources(&self) -> Vec<Arc<dyn PortSource>> {
        vec![self.shared.watchdog.clone()]
    }

    fn close(&self) {
        self.shared.all_ports().iter().for_each(|port| port.backend.hang_up());
    }

    fn stats(&self) -> Result<DatapathStats> {
        let shared = &self.shared;
        let caches = shared.all_caches();
        let masks: HashSet<_> = caches.iter().flat_map(|cache| cache.masks()).collect();
        Ok(DatapathStats {
            hits: shared.hits.load(Relaxed),
            misses: shared.misses.load(Relaxed),
            lost: shared.lost.load(Relaxed),
            flows: caches.iter().map(|cache| cache.len() as u64).sum(),
            masks: masks.len() as u64,
        })
    }
}

//! Internal to troupe: the trait that every datapath implements.
//!
//! A datapath is opened once and hands each actor a handle of its own, so that no two actors
//! share a socket or a buffer. Calls block, briefly: each is a few system calls at most.

use std::any::Any;
use std::fmt::Debug;
use std::os::fd::AsFd;
use std::sync::Arc;

use troupe_config::{DatapathKind, TunnelEndpoint};
use troupe_views::Topology;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::flow::{Action, FlowKey, FlowMask, Packet};
use troupe_vocabulary::ids::IfaceId;

/// The most frames that one call of [`PacketIo::receive`] reads. Larger batches save little
/// more, and keep a handler from its other ports for longer.
pub const BATCH: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// This host cannot have this datapath.
    #[error("{0}")]
    Unavailable(String),
    /// The text names the missing capability and what it is needed for.
    #[error("{0}")]
    Privilege(String),
    /// Another program has the device or the name.
    #[error("{0}")]
    Taken(String),
    #[error("cannot {doing}: {source}")]
    System { doing: String, source: std::io::Error },
}

impl Error {
    pub fn udp_port_taken(TunnelEndpoint { encapsulation, udp_port }: TunnelEndpoint) -> Self {
        Self::Taken(format!(
            "another program or device has UDP port {udp_port}; \
             stop it, or give the {} tunnels another dst_port",
            encapsulation.name()
        ))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

pub trait Datapath: Send + Sync {
    /// `kernel` or `userspace`.
    fn kind(&self) -> DatapathKind;
    /// What other tools call it.
    fn name(&self) -> &str;
    /// Opens the reconciler's handle.
    fn ports(&self) -> Result<Box<dyn PortTable>>;
    /// For an installer. Only one at a time writes the flows of any one input interface.
    fn flows(&self) -> Result<Box<dyn FlowTable>>;
    /// Opens a handler's handle.
    fn packets(&self) -> Result<Box<dyn PacketIo>>;
    /// For an actor whose frames must not queue behind upcalls.
    fn sender(&self) -> Result<Box<dyn FrameSender>>;
    /// What the handlers must read besides the ports. It is the same for as long as the datapath is.
    fn own_sources(&self) -> Vec<Arc<dyn PortSource>> {
        Vec::new()
    }
    fn stats(&self) -> Result<DatapathStats>;
    /// The last call before the process exits.
    fn close(&self) {}
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DatapathStats {
    pub hits: u64,
    pub misses: u64,
    /// Frames that never reached a handler because its queue was full.
    pub lost: u64,
    pub flows: u64,
    pub masks: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    /// Somebody else's device.
    Existing { ifindex: u32 },
    /// One that the datapath creates, or takes back from an earlier run, to be the host's end of
    /// the port. It goes on working when it is moved to another namespace.
    Internal { mac: MacAddr },
    /// Receives all tunnelled frames of one kind, with the outer addresses and the key in their
    /// flow keys, and sends those of [`Action::Encapsulate`]. The datapath brings it up.
    Tunnel(TunnelEndpoint),
}

#[derive(Debug)]
pub struct Attached {
    pub source: Arc<dyn PortSource>,
    /// Zero for an internal device that is in another namespace.
    pub ifindex: u32,
}

pub trait PortTable {
    /// The ports that an earlier run, or an earlier reconciler, left in the datapath.
    fn existing(&mut self) -> Result<Vec<(IfaceId, String)>>;
    /// Takes over a port of the same number and name without losing a cached flow or a frame.
    /// The host's own stack stops seeing the frames of an `Existing` device. Does not set it up.
    fn attach(&mut self, iface: IfaceId, name: &str, device: Device) -> Result<Attached>;
    /// Whether the port still has its device, in whichever namespace.
    fn has_device(&mut self, iface: IfaceId) -> bool;
    /// Gives an existing device back to the host, or deletes an internal one. Succeeds if the
    /// device is gone already.
    fn detach(&mut self, iface: IfaceId) -> Result<()>;
    /// Brings the interfaces' drop counters up to date with what only the kernel has seen.
    fn count_losses(&mut self, topology: &Topology) -> Result<()>;
    /// Detaches every port and removes the datapath from the host.
    fn destroy(&mut self) -> Result<()>;
}

/// Names a cached flow. The installer chooses it; it is the kernel's UFID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowId(pub u128);

#[derive(Clone, Copy, Debug)]
pub struct FlowSpec<'a> {
    pub id: FlowId,
    /// The unmasked key of the frame that the flow was admitted for.
    pub key: &'a FlowKey,
    /// Always includes all of `in_port`, `recirc_id` and `eth_type`. A datapath may match on more.
    pub mask: &'a FlowMask,
    /// That frame's [`Packet::context`].
    pub context: &'a [u8],
    pub actions: &'a Arc<[Action]>,
}

#[derive(Clone, Copy, Debug)]
pub enum FlowOp<'a> {
    Add(FlowSpec<'a>),
    /// Replaces the actions, with no gap, and keeps the counters.
    Modify(FlowSpec<'a>),
    Delete {
        id: FlowId,
        input: IfaceId,
    },
    Read {
        id: FlowId,
        input: IfaceId,
    },
}

#[derive(Debug)]
pub enum FlowOutcome {
    /// With the flow's total traffic: up to the moment of a `Modify`, `Delete` or `Read`.
    Done(Traffic),
    /// Another flow covers the key already.
    Exists,
    NotFound,
    /// The datapath cannot match this mask or run these actions.
    Unsupported,
    Failed(Error),
}

/// A flow that was in the datapath before its installer started.
#[derive(Debug)]
pub struct FoundFlow {
    pub id: FlowId,
    /// May be masked. Together with `context` it is good for a [`FlowSpec`].
    pub key: FlowKey,
    pub mask: FlowMask,
    pub context: Vec<u8>,
    pub traffic: Traffic,
}

pub trait FlowTable {
    /// Runs the operations in order, batched, and returns one outcome for each. When it returns,
    /// the datapath obeys.
    fn apply(&mut self, ops: &[FlowOp<'_>]) -> Vec<FlowOutcome>;
    /// Reports the total traffic of the next few hundred flows, other installers' included, and
    /// returns true at the end of a pass. `apply` may be called between steps, and a pass may
    /// miss or repeat a flow while flows come and go.
    fn dump_step(&mut self, report: &mut dyn FnMut(FlowId, Traffic)) -> Result<bool>;
    /// Every flow, in full.
    fn existing(&mut self) -> Result<Vec<FoundFlow>>;
}

/// The handler, as a datapath sees it.
pub trait Upcalls {
    /// Decides a frame that no cached flow matched, by filling the empty `actions`. If
    /// `can_cache` says no to a mask and actions, such frames always come this way.
    fn miss(
        &mut self,
        packet: Packet<'_>,
        can_cache: &dyn Fn(&FlowMask, &[Action]) -> bool,
        actions: &mut Vec<Action>,
    );

    /// Takes a frame that [`Action::Sample`] picked.
    fn sample(&mut self, packet: Packet<'_>, cookie: u128);
}

/// Frames that a datapath loses itself are recorded in the topology's drop counters.
pub trait PacketIo {
    /// Reads one batch from a source, without blocking, and sends its frames on in order.
    /// Returns how many it read, or `None` if the source is dead and should no longer be polled.
    fn receive(&mut self, source: &dyn PortSource, upcalls: &mut dyn Upcalls) -> Option<usize>;
    /// Runs actions on a frame. It may wait in a batch until `flush`.
    fn execute(&mut self, packet: Packet<'_>, actions: &[Action], upcalls: &mut dyn Upcalls);
    fn flush(&mut self);
}

/// The datapath's end of an attached interface: readable while frames wait for its handler.
pub trait PortSource: AsFd + Any + Debug + Send + Sync {}

/// Sends finished frames from the calling thread.
pub trait FrameSender {
    /// Does not block. Failures are recorded in the interface's drop counters.
    fn send(&mut self, frames: &[(IfaceId, &[u8])]);
}

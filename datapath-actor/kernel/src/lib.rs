//! Internal to troupe: the datapath of the Linux openvswitch module.
//!
//! A daemon has one kernel datapath, which outlives it. `docs/kernel-datapath.md` has the rules.

mod abi;
mod action_upcalls;
mod codec;
mod dispatch;
mod execute;
mod flows;
mod gre;
mod identity;
mod instance;
mod losses;
mod module;
mod netlink;
mod packets;
mod ports;
mod probe;
mod stats;
mod tunnel_devices;
mod vports;

use std::io;
use std::path::Path;
use std::sync::Arc;

use troupe_config::DatapathKind;
use troupe_datapath::{
    Datapath, DatapathStats, Error, FlowTable, FrameSender, PacketIo, PortSource, PortTable, Result,
};
use troupe_views::{Topology, View};

use crate::action_upcalls::ActionUpcallSockets;
use crate::codec::Features;
use crate::dispatch::Guard;
use crate::identity::Identity;
use crate::instance::Instance;
use crate::module::Module;

/// Creates the datapath of the daemon in `run_dir`, or adopts it with its ports and flows.
pub fn open(run_dir: &Path, topology: View<Topology>) -> Result<Arc<dyn Datapath>> {
    let module = Module::find()?;
    let identity = Identity::of(run_dir).map_err(failed(format!("resolve {run_dir:?}")))?;
    let features = probe::features(&module)?;
    let guard = Guard::listen(&module).map_err(failed("watch the kernel datapath"))?;
    let instance = Arc::new(Instance::new(module, identity, guard.address()));
    instance.establish()?;
    let action_upcalls = Arc::new(
        ActionUpcallSockets::open(topology.clone()).map_err(failed("open a netlink socket"))?,
    );
    guard.start(&instance).map_err(failed("start a thread"))?;
    Ok(Arc::new(Kernel { shared: Shared { instance, features, action_upcalls, topology } }))
}

/// Removes the datapath that a daemon in `run_dir` left behind, with its ports and flows, and
/// returns its name if there was one. `run_dir` need not exist any more.
pub fn remove(run_dir: &Path) -> Result<Option<String>> {
    let module = match Module::find() {
        Err(Error::Unavailable(_)) => return Ok(None),
        found => found?,
    };
    let identity = Identity::of(run_dir).map_err(failed(format!("resolve {run_dir:?}")))?;
    Ok(instance::remove(&module, &identity)?.then_some(identity.name))
}

/// What every actor's handle starts from.
#[derive(Clone)]
struct Shared {
    instance: Arc<Instance>,
    features: Features,
    action_upcalls: Arc<ActionUpcallSockets>,
    topology: View<Topology>,
}

struct Kernel {
    shared: Shared,
}

impl Datapath for Kernel {
    fn kind(&self) -> DatapathKind {
        DatapathKind::Kernel
    }

    fn name(&self) -> &str {
        &self.shared.instance.identity.name
    }

    fn ports(&self) -> Result<Box<dyn PortTable>> {
        Ok(boxed(ports::Ports::open(Arc::clone(&self.shared.instance)))?)
    }

    fn flows(&self) -> Result<Box<dyn FlowTable>> {
        Ok(boxed(flows::Flows::open(self.shared.clone()))?)
    }

    fn packets(&self) -> Result<Box<dyn PacketIo>> {
        Ok(boxed(packets::Packets::open(self.shared.clone()))?)
    }

    fn sender(&self) -> Result<Box<dyn FrameSender>> {
        Ok(boxed(execute::Executor::open(self.shared.clone()))?)
    }

    fn own_sources(&self) -> Vec<Arc<dyn PortSource>> {
        self.shared.action_upcalls.sources()
    }

    fn stats(&self) -> Result<DatapathStats> {
        let stats = module::control_channel()
            .and_then(|mut it| stats::read(&self.shared.instance, &mut it));
        stats.map_err(failed("read the kernel datapath's statistics"))
    }
}

fn boxed<T>(handle: io::Result<T>) -> Result<Box<T>> {
    handle.map(Box::new).map_err(failed("open a netlink socket"))
}

/// Turns the error of a system call into one that says what was being done.
fn failed(doing: impl Into<String>) -> impl FnOnce(io::Error) -> Error {
    move |source| match (doing.into(), source.raw_os_error()) {
        (doing, Some(libc::EPERM)) => Error::Privilege(format!(
            "cannot {doing}: that needs the capability CAP_NET_ADMIN (run as root, or grant it)"
        )),
        (doing, _) => Error::System { doing, source },
    }
}

/// The module gives this error for a missing datapath, vport or device alike.
fn is_gone(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENODEV)
}

/// Makes the absence of the thing asked for an answer.
fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_gone(&error) => Ok(None),
        other => other.map(Some),
    }
}

//! The datapath itself: creating it, taking it over and removing it.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use dashmap::DashMap;
use troupe_datapath::{Error, Result};
use troupe_links::Links;
use troupe_vocabulary::ids::IfaceId;

use crate::abi::{command, datapath, vport};
use crate::identity::Identity;
use crate::module::{Module, control_channel};
use crate::netlink::{ACK, Channel, ECHO};
use crate::vports::Vports;
use crate::{failed, if_there};

/// No device has this index, so requests that name it fail.
const ABSENT: u32 = 0;

pub struct Instance {
    pub module: Module,
    pub identity: Identity,
    /// By endpoint: copies of frames that its device was given only to answer with an ICMP error.
    pub icmp_copies: DashMap<IfaceId, u64>,
    /// Whether a port table has been opened before.
    pub has_had_ports: AtomicBool,
    /// Where upcalls go if another program turns on per-CPU dispatch.
    guard_address: u32,
    ifindex: AtomicU32,
}

impl Instance {
    pub fn new(module: Module, identity: Identity, guard_address: u32) -> Self {
        Self {
            module,
            identity,
            icmp_copies: DashMap::new(),
            has_had_ports: AtomicBool::new(false),
            guard_address,
            ifindex: AtomicU32::new(ABSENT),
        }
    }

    /// What requests call the datapath. It changes if the datapath has to be made again.
    pub fn ifindex(&self) -> u32 {
        self.ifindex.load(Relaxed)
    }

    pub fn vports<'a>(&self, channel: &'a mut Channel) -> Vports<'a> {
        Vports { channel, family: self.module.vport, datapath: self.ifindex() }
    }

    /// Adopts the datapath, or creates it.
    pub fn establish(&self) -> Result<()> {
        let Identity { name, run_dir, .. } = &self.identity;
        let mut channel = control_channel().map_err(failed("open a netlink socket"))?;
        let ifindex = match find(&mut channel, &self.module, &self.identity)? {
            Some(ifindex) => {
                tracing::info!("adopting the kernel datapath {name} with its ports and flows");
                ifindex
            }
            None => self.create(&mut channel).map_err(|error| match error.raw_os_error() {
                Some(libc::EEXIST) => taken("a network device", &self.identity),
                _ => failed(format!("create the kernel datapath {name}"))(error),
            })?,
        };
        self.ifindex.store(ifindex, Relaxed);
        // A module that refuses this has no per-CPU dispatch to guard against.
        let _ = self.name_guard(&mut channel);
        self.dispatch_by_port(&mut channel)
            .and_then(|()| Links::open()?.set_alias(ifindex, &format!("troupe {run_dir:?}")))
            .map_err(failed(format!("set up the kernel datapath {name}")))
    }

    fn create(&self, channel: &mut Channel) -> io::Result<u32> {
        channel.fetch(
            |out| {
                let request = out.begin_ovs(self.module.datapath, command::NEW, ACK | ECHO, 0);
                out.put_text(datapath::NAME, &self.identity.name);
                out.put_u32(datapath::UPCALL_PID, self.identity.mark);
                out.put_u32(datapath::USER_FEATURES, datapath::F_UNALIGNED);
                request
            },
            |reply| reply.datapath(),
        )
    }

    /// The module takes the per-CPU addresses only while that mode is on, but remembers them.
    fn name_guard(&self, channel: &mut Channel) -> io::Result<()> {
        let cpus = nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_CONF)?.unwrap_or(1);
        let addresses = self.guard_address.to_ne_bytes().repeat(cpus.clamp(1, 8192) as usize);
        channel.order(|out| {
            let request = out.begin_ovs(self.module.datapath, command::SET, ACK, self.ifindex());
            let features = datapath::F_UNALIGNED | datapath::F_UPCALL_PER_CPU;
            out.put_u32(datapath::USER_FEATURES, features);
            out.put(datapath::PER_CPU_PIDS, &addresses);
            request
        })
    }

    pub fn dispatch_by_port(&self, channel: &mut Channel) -> io::Result<()> {
        channel.order(|out| {
            let request = out.begin_ovs(self.module.datapath, command::SET, ACK, self.ifindex());
            out.put_u32(datapath::USER_FEATURES, datapath::F_UNALIGNED);
            request
        })
    }

    /// Unlike a question about a vport, this waits for a deletion that is under way.
    pub fn exists(&self, channel: &mut Channel) -> io::Result<bool> {
        let family = self.module.datapath;
        let found = channel.order(|out| out.begin_ovs(family, command::GET, ACK, self.ifindex()));
        Ok(if_there(found)?.is_some())
    }

    pub fn destroy(&self) -> Result<()> {
        self.ifindex.store(ABSENT, Relaxed);
        remove(&self.module, &self.identity).map(drop)
    }
}

/// Returns whether there was a datapath to remove.
pub fn remove(module: &Module, identity: &Identity) -> Result<bool> {
    let mut channel = control_channel().map_err(failed("open a netlink socket"))?;
    let found = find(&mut channel, module, identity)?;
    Links::open()
        .and_then(|mut links| links.delete_group(identity.mark))
        .map_err(failed("delete the tunnel devices"))?;
    let Some(ifindex) = found else { return Ok(false) };
    let deleted = channel.order(|out| out.begin_ovs(module.datapath, command::DEL, ACK, ifindex));
    let deleted = if_there(deleted);
    Ok(deleted.map_err(failed(format!("remove the kernel datapath {}", identity.name)))?.is_some())
}

/// The ifindex of our datapath. Fails if a datapath has our name but not our mark.
fn find(channel: &mut Channel, module: &Module, identity: &Identity) -> Result<Option<u32>> {
    let doing = || failed(format!("look for the kernel datapath {}", identity.name));
    let found = channel.fetch(
        |out| {
            let request = out.begin_ovs(module.datapath, command::GET, ACK, 0);
            out.put_text(datapath::NAME, &identity.name);
            request
        },
        |reply| reply.datapath(),
    );
    let Some(datapath) = if_there(found).map_err(doing())? else { return Ok(None) };
    let local = Vports { channel, family: module.vport, datapath }.get(vport::LOCAL);
    match local.map_err(doing())? {
        Some(local) if local.upcall_address != identity.mark => {
            Err(taken("a kernel datapath", identity))
        }
        local => Ok(local.map(|_| datapath)),
    }
}

fn taken(what: &str, Identity { name, run_dir, .. }: &Identity) -> Error {
    Error::Taken(format!(
        "{what} named {name} exists and belongs to another program, so troupe leaves it alone; \
         the name comes from the run directory {run_dir:?}, so choose another one"
    ))
}

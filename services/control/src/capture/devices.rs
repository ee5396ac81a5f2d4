//! Finds the devices behind a port.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::if_indextoname;
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::LinkAddr;
use troupe_vocabulary::MacAddr;

use super::tap::Tap;
use crate::client::Client;
use crate::commands::show::{Interface, Show};
use crate::daemon::find;

pub struct Source {
    pub tap: Tap,
    pub is_internal: bool,
}

impl Source {
    pub fn exists(&self) -> bool {
        // An unknown index can come back as an empty name.
        if_indextoname(self.tap.ifindex as u32).is_ok_and(|name| !name.is_empty())
    }
}

pub fn tap_port(run_dir: &Path, name: &str) -> Result<Vec<Source>> {
    let mut client = Client::connect(run_dir)?;
    let report = client.ask(&Show { bridge: None })?;
    let mut choices = Vec::new();
    for port in report.bridges.iter().flat_map(|bridge| &bridge.ports) {
        choices.push((&*port.name, &port.interfaces[..]));
        let members = port.interfaces.iter().filter(|member| member.name != port.name);
        choices.extend(members.map(|member| (&*member.name, std::slice::from_ref(member))));
    }
    let interfaces = find("port", name, choices)?;

    let present: Vec<_> = interfaces.iter().filter(|it| it.ifindex.is_some()).collect();
    if !present.is_empty() {
        enter_network_of(client.daemon_pid()?)?;
        return present.into_iter().map(tap).collect();
    }
    match interfaces {
        [only] if only.kind == "dummy" => {
            bail!("{name:?} is a dummy port, with no device to capture on; try `troupe trace`")
        }
        [only] if only.kind == "patch" => {
            bail!("{name:?} is a patch port, with no device to capture on; mirror it to a port")
        }
        [only] if only.options.contains_key("remote_ip") => {
            bail!(
                "{name:?} is a tunnel; capture on the device that carries it, or mirror it to a port"
            )
        }
        [moved] if moved.error.is_none() => Ok(vec![tap(moved)?]),
        _ => bail!("{name:?} has no device now; `troupe show` says why"),
    }
}

fn enter_network_of(pid: i32) -> Result<()> {
    let theirs = format!("/proc/{pid}/ns/net");
    let identity = |path: &str| fs::metadata(path).map(|file| (file.dev(), file.ino()));
    // A daemon that this process cannot inspect is taken to share its namespace. If it does not,
    // the device is not found.
    match (identity("/proc/self/ns/net"), identity(&theirs)) {
        (Ok(own), Ok(other)) if own != other => {
            setns(File::open(&theirs)?, CloneFlags::CLONE_NEWNET)
                .context("cannot enter the daemon's network namespace; try sudo")
        }
        _ => Ok(()),
    }
}

/// A device that was moved out of the daemon's namespace is looked for in this one.
fn tap(interface: &Interface) -> Result<Source> {
    let is_wanted = |(name, link): &(String, LinkAddr)| {
        let has_name = *name == interface.name;
        match interface.ifindex {
            Some(ifindex) => has_name && link.ifindex() == ifindex as usize,
            None => has_name || link.addr().map(|mac| MacAddr(mac).to_string()) == interface.mac,
        }
    };
    let mut links = getifaddrs()?
        .filter_map(|device| Some((device.interface_name, *device.address?.as_link_addr()?)));
    let (_, link) = links.find(is_wanted).with_context(|| {
        format!(
            "the device of {:?} is in another network namespace; run this command there, \
             with `ip netns exec` or `nsenter`",
            interface.name
        )
    })?;
    Ok(Source { tap: Tap::open(&link)?, is_internal: interface.kind != "system" })
}

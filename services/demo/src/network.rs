//! The hosts and their cables.

use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use futures::TryStreamExt;
use rtnetlink::{Handle, LinkUnspec, LinkVeth};

use crate::namespace::Namespace;

pub struct Host {
    pub name: &'static str,
    pub address: Ipv4Addr,
    pub namespace: Namespace,
}

/// The switch's devices are in the process's own namespace.
pub struct Network {
    pub alice: Host,
    pub bob: Host,
    pub carol: Host,
}

impl Network {
    pub fn build() -> Result<Self> {
        with_netlink(async |netlink| {
            add_cable(netlink, "link1", "peer1").await?;
            add_cable(netlink, "link2", "peer2").await?;
            for peer in ["peer1", "peer2"] {
                netlink.link().set(LinkUnspec::new_with_name(peer).up().build()).execute().await?;
            }
            Ok(())
        })?;
        let [alice, bob, carol] = [add_host("alice", 1), add_host("bob", 2), add_host("carol", 3)];
        Ok(Self { alice: alice?, bob: bob?, carol: carol? })
    }

    /// Takes one end of a cable down, so that the other loses its carrier.
    pub fn cut(&self, device: &str) -> Result<()> {
        let down = LinkUnspec::new_with_name(device).down().build();
        with_netlink(async |netlink| Ok(netlink.link().set(down).execute().await?))
    }
}

/// Its cable ends in a device with the host's name.
fn add_host(name: &'static str, number: u8) -> Result<Host> {
    let host = Host { name, address: [10, 0, 0, number].into(), namespace: Namespace::new()? };
    with_netlink(async |netlink| {
        add_cable(netlink, name, "eth0").await?;
        let far_end = LinkUnspec::new_with_index(index_of(netlink, "eth0").await?)
            .address(vec![2, 0, 0, 0, 0, number])
            .setns_by_fd(host.namespace.0.as_raw_fd());
        Ok(netlink.link().set(far_end.build()).execute().await?)
    })?;
    host.namespace.within(|| {
        with_netlink(async |netlink| {
            let index = index_of(netlink, "eth0").await?;
            netlink.address().add(index, host.address.into(), 24).execute().await?;
            Ok(netlink.link().set(LinkUnspec::new_with_index(index).up().build()).execute().await?)
        })
    })?;
    Ok(host)
}

/// Sets only the `near` end up.
async fn add_cable(netlink: &Handle, near: &str, far: &str) -> Result<()> {
    let added = netlink.link().add(LinkVeth::new(near, far).build()).execute().await;
    added.context("cannot create a veth pair: is the veth module there?")?;
    Ok(netlink.link().set(LinkUnspec::new_with_name(near).up().build()).execute().await?)
}

async fn index_of(netlink: &Handle, device: &str) -> Result<u32> {
    let link = netlink.link().get().match_name(device.to_owned()).execute().try_next().await?;
    Ok(link.with_context(|| format!("there is no {device}"))?.header.index)
}

/// Talks to the calling thread's namespace.
fn with_netlink(work: impl AsyncFnOnce(&Handle) -> Result<()>) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        work(&handle).await
    })
}

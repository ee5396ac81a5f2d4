//! Keeps the frames of attached devices from the host's own stack.
//!
//! Packet sockets are served before netfilter's ingress hook, so a chain there that drops
//! everything keeps frames only from the host. The chains are in a table that is owned by our netlink
//! socket: no other program can flush it, and the kernel removes it however the process ends.

use std::io;
use std::sync::{Mutex, PoisonError};

use rtnetlink::packet_core::{DefaultNla, NLA_F_NESTED, NLM_F_CREATE};
use rtnetlink::sys::protocols::NETLINK_NETFILTER;
use troupe_links::netlink::{Message, Netlink, encode, text};
use troupe_vocabulary::ids::IfaceId;

use super::Owner;

const NFTA_TABLE_NAME: u16 = 1;
const NFTA_TABLE_FLAGS: u16 = 2;
const NFT_TABLE_F_OWNER: i32 = 2;
const NFTA_CHAIN_TABLE: u16 = 1;
const NFTA_CHAIN_NAME: u16 = 3;
const NFTA_CHAIN_HOOK: u16 = 4;
const NFTA_CHAIN_POLICY: u16 = 5;
const NFTA_CHAIN_TYPE: u16 = 7;
const NFTA_HOOK_HOOKNUM: u16 = 1;
const NFTA_HOOK_PRIORITY: u16 = 2;
const NFTA_HOOK_DEV: u16 = 3;

#[derive(Debug)]
pub struct IngressFilter {
    /// Only the reconciler uses it, but the table must outlive a reconciler that panics.
    netlink: Mutex<Netlink>,
    table: String,
}

impl IngressFilter {
    pub fn new(owner: Owner) -> io::Result<Self> {
        let netlink = Mutex::new(Netlink::open(NETLINK_NETFILTER)?);
        // A predecessor that is still exiting has its table yet.
        let this = Self { netlink, table: format!("{owner}-{}", std::process::id()) };
        let table =
            [text(NFTA_TABLE_NAME, &this.table), number(NFTA_TABLE_FLAGS, NFT_TABLE_F_OWNER)];
        this.commit(libc::NFT_MSG_NEWTABLE, NLM_F_CREATE, &table)?;
        Ok(this)
    }

    pub fn block(&self, iface: IfaceId, device: &str) -> io::Result<()> {
        let hook = [
            number(NFTA_HOOK_HOOKNUM, libc::NF_NETDEV_INGRESS),
            number(NFTA_HOOK_PRIORITY, i32::MIN),
            text(NFTA_HOOK_DEV, device),
        ];
        let mut chain = self.chain(iface);
        chain.extend([
            DefaultNla::new(NFTA_CHAIN_HOOK | NLA_F_NESTED, encode(&hook)),
            number(NFTA_CHAIN_POLICY, libc::NF_DROP),
            text(NFTA_CHAIN_TYPE, "filter"),
        ]);
        self.commit(libc::NFT_MSG_NEWCHAIN, NLM_F_CREATE, &chain)
    }

    pub fn release(&self, iface: IfaceId) -> io::Result<()> {
        match self.commit(libc::NFT_MSG_DELCHAIN, 0, &self.chain(iface)) {
            // Some kernels remove the chain with its device.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    fn chain(&self, iface: IfaceId) -> Vec<DefaultNla> {
        vec![text(NFTA_CHAIN_TABLE, &self.table), text(NFTA_CHAIN_NAME, &format!("port{iface}"))]
    }

    /// Makes one change, in a transaction of its own.
    fn commit(&self, command: i32, flags: u16, attributes: &[DefaultNla]) -> io::Result<()> {
        let subsystem = libc::NFNL_SUBSYS_NFTABLES as u8;
        let bracket =
            |kind| Message { kind: kind as u16, flags: 0, payload: vec![0, 0, 0, subsystem] };
        let kind = u16::from_be_bytes([subsystem, command as u8]);
        let batch = [
            bracket(libc::NFNL_MSG_BATCH_BEGIN),
            Message::new(kind, flags, &[libc::NFPROTO_NETDEV as u8, 0, 0, 0], attributes),
            bracket(libc::NFNL_MSG_BATCH_END),
        ];
        self.netlink.lock().unwrap_or_else(PoisonError::into_inner).request(&batch, |_| {})
    }
}

fn number(kind: u16, value: i32) -> DefaultNla {
    DefaultNla::new(kind, value.to_be_bytes().into())
}

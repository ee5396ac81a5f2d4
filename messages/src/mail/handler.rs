use std::any::Any;
use std::fmt::Debug;
use std::os::fd::AsFd;
use std::sync::Arc;

use crate::actor::{Mailbox, Reply};
use crate::ids::{BridgeId, IfaceId};
use crate::openflow::model::PacketOut;
use crate::openflow::tables::Pipeline;
use crate::view::View;

/// The datapath's end of an attached interface: readable while frames wait for its handler.
pub trait PortSource: AsFd + Any + Debug + Send + Sync {}

#[derive(Debug)]
pub enum HandlerMessage {
    /// The set of sources has changed. The reply comes once the handler reads exactly its share.
    SourcesChanged(Reply<()>),
    /// The reply comes once the frame is sent.
    Inject { injection: Injection, done: Reply<()> },
}

/// A frame that no datapath delivered.
#[derive(Debug)]
pub enum Injection {
    /// Treated as if it had arrived on the interface.
    Received { iface: IfaceId, frame: Vec<u8> },
    /// A controller's packet-out, checked already. One from a bundle meets the `tables` of its place.
    PacketOut { bridge: BridgeId, packet: Box<PacketOut>, tables: Option<Arc<Pipeline>> },
}

#[derive(Clone, Debug)]
pub struct Handlers {
    pub mailboxes: View<Vec<Mailbox<HandlerMessage>>>,
    /// Published by the reconciler. [`IfaceId::shard`] says which handler reads which.
    pub sources: View<imbl::OrdMap<IfaceId, Arc<dyn PortSource>>>,
}

impl Handlers {
    /// The handler that owns `iface`.
    pub fn of(&self, iface: IfaceId) -> Option<Mailbox<HandlerMessage>> {
        let mailboxes = self.mailboxes.load();
        mailboxes.get(iface.shard(mailboxes.len())).cloned()
    }

    pub fn sources_changed(&self) -> impl Future<Output = ()> + use<> {
        let mailboxes = self.mailboxes.load();
        let answers: Vec<_> =
            mailboxes.iter().map(|mailbox| mailbox.ask(HandlerMessage::SourcesChanged)).collect();
        // A handler that panicked instead reads the sources when it is respawned.
        async { drop(futures::future::join_all(answers).await) }
    }
}

/// Sends finished frames from the calling thread.
pub trait FrameSender {
    /// Does not block. Failures are recorded in the interface's drop counters.
    fn send(&mut self, frames: &[(IfaceId, &[u8])]);
}

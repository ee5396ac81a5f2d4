use std::marker::PhantomData;
use std::sync::Arc;

use troupe_datapath::PortSource;
use troupe_runtime::{Mail, Mailbox, Reply, Sender};
use troupe_views::View;
use troupe_views::tables::Pipeline;
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::PacketOut;

use crate::rank;

#[derive(Debug)]
pub enum HandlerMessage {
    /// The set of sources has changed. The reply comes once the handler reads exactly its share.
    SourcesChanged(Reply<()>),
    /// The reply comes once the frame is sent.
    Inject { injection: Injection, done: Reply<()> },
}

impl Mail for HandlerMessage {
    type Receiver = rank::Handler;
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
pub struct Handlers<From> {
    pub mailboxes: View<Vec<Mailbox<HandlerMessage>>>,
    /// Published by the reconciler. [`IfaceId::shard`] says which handler reads which.
    pub sources: View<imbl::OrdMap<IfaceId, Arc<dyn PortSource>>>,
    rank: PhantomData<From>,
}

impl<From> Handlers<From> {
    pub fn new(
        mailboxes: View<Vec<Mailbox<HandlerMessage>>>,
        sources: View<imbl::OrdMap<IfaceId, Arc<dyn PortSource>>>,
    ) -> Self {
        Self { mailboxes, sources, rank: PhantomData }
    }

    /// The handler that owns `iface`.
    pub fn of(&self, iface: IfaceId) -> Option<Sender<From, HandlerMessage>> {
        let mailboxes = self.mailboxes.load();
        mailboxes.get(iface.shard(mailboxes.len())).map(Mailbox::sender)
    }
}

impl Handlers<rank::Reconciler> {
    pub fn sources_changed(&self) -> impl Future<Output = ()> + use<> {
        let mailboxes = self.mailboxes.load();
        let answers: Vec<_> = mailboxes
            .iter()
            .map(|it| it.sender::<rank::Reconciler>().ask(HandlerMessage::SourcesChanged))
            .collect();
        // A handler that panicked instead reads the sources when it is respawned.
        async { drop(futures::future::join_all(answers).await) }
    }
}

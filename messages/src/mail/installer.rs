use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::oneshot;

use crate::actor::{Mailbox, Queued, Reply};
use crate::counter::Traffic;
use crate::flow::{Action, Change, FlowKey, FlowMask};
use crate::time::Time;
use crate::view::View;

#[derive(Debug)]
pub enum InstallerMessage {
    /// Packet-driven: flows that have earned a place in the cache.
    Install(Vec<AdmittedFlow>),
    /// `done` is answered once the datapath obeys these changes and all earlier ones of the same
    /// urgency.
    Revalidate {
        changes: Arc<[Change]>,
        urgency: Urgency,
        done: Option<Reply<()>>,
    },
    /// Credits all traffic that the cached flows have carried so far.
    Collect(Reply<()>),
    List(Reply<Vec<CachedFlow>>),
    /// At the start, and when the number of installers has changed: takes over the datapath's
    /// flows of this installer's shard, and revalidates them in place.
    Adopt(Reply<()>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Ahead of everything else: traffic is being lost or held.
    Urgent,
    Normal,
}

/// The installer translates the key again and refuses the flow unless it needs the same mask, so
/// nothing that was computed from an outdated view can land.
#[derive(Debug)]
pub struct AdmittedFlow {
    pub key: FlowKey,
    pub mask: FlowMask,
    /// See [`crate::flow::Packet::context`].
    pub context: Vec<u8>,
    /// When the handler read the frame.
    pub missed: Time,
}

#[derive(Clone, Debug)]
pub struct CachedFlow {
    pub key: FlowKey,
    pub mask: Arc<FlowMask>,
    pub actions: Arc<[Action]>,
    /// Why the flow drops its frames, if it does.
    pub drop: Option<crate::drops::DropReason>,
    pub traffic: Traffic,
    /// The time since its last frame; `None` before the first.
    pub idle: Option<Duration>,
}

/// All installers. Each owns the flows of the input interfaces in its shard.
#[derive(Clone, Debug)]
pub struct Installers {
    pub mailboxes: View<Vec<Mailbox<InstallerMessage>>>,
    /// Flows that are cached or about to be. An installer counts a flow before it loads the views
    /// to translate it, so an owner that publishes and then reads zero has nobody to tell.
    pub flows: Arc<AtomicUsize>,
}

impl Installers {
    pub fn new(mailboxes: View<Vec<Mailbox<InstallerMessage>>>) -> Self {
        Self { mailboxes, flows: Arc::default() }
    }

    pub fn flow_count(&self) -> usize {
        self.flows.load(SeqCst)
    }

    /// Tells of changes that have been published.
    pub fn announce(&self, changes: Vec<Change>, urgency: Urgency) -> Queued<InstallerMessage> {
        let changes: Arc<[Change]> = changes.into();
        let audience = if changes.is_empty() { Arc::default() } else { self.audience() };
        audience.iter().map(|mailbox| post(mailbox, &changes, urgency, None)).collect()
    }

    /// Tells of changes at once. The future ends when no cached flow contradicts them, or any
    /// earlier change of the same urgency: without changes it is a barrier.
    pub fn settle(
        &self,
        changes: Vec<Change>,
        urgency: Urgency,
    ) -> impl Future<Output = ()> + use<> {
        let changes: Arc<[Change]> = changes.into();
        let ask = move |mailbox: &Mailbox<InstallerMessage>| {
            let (done, answer) = oneshot::channel();
            drop(post(mailbox, &changes, urgency, Some(done)));
            let mailbox = mailbox.clone();
            async move {
                // A respawned installer revalidates everything before it answers anything.
                if answer.await.is_err() {
                    let (done, answer) = oneshot::channel();
                    drop(post(&mailbox, &Arc::default(), Urgency::Normal, Some(done)));
                    _ = answer.await;
                }
            }
        };
        let answers = join_all(self.audience().iter().map(ask).collect::<Vec<_>>());
        async { drop(answers.await) }
    }

    /// Ends when every counter includes what cached flows had carried at the time of the call.
    pub fn collect(&self) -> impl Future<Output = ()> + use<> {
        let audience = self.audience();
        let answers: Vec<_> = audience.iter().map(|to| to.ask(InstallerMessage::Collect)).collect();
        async { drop(join_all(answers).await) }
    }

    pub async fn list(&self) -> Vec<CachedFlow> {
        let audience = self.audience();
        let answers = join_all(audience.iter().map(|to| to.ask(InstallerMessage::List))).await;
        answers.into_iter().flatten().flatten().collect()
    }

    fn audience(&self) -> Arc<Vec<Mailbox<InstallerMessage>>> {
        // Orders the caller's write to a `DashMap` before the read of the count.
        std::sync::atomic::fence(SeqCst);
        if self.flow_count() == 0 { Arc::default() } else { self.mailboxes.load() }
    }
}

fn post(
    mailbox: &Mailbox<InstallerMessage>,
    changes: &Arc<[Change]>,
    urgency: Urgency,
    done: Option<Reply<()>>,
) -> Queued<InstallerMessage> {
    let message = InstallerMessage::Revalidate { changes: Arc::clone(changes), urgency, done };
    match urgency {
        Urgency::Urgent => mailbox.send_urgent(message),
        Urgency::Normal => mailbox.send(message),
    }
}

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use actix::{Actor, Context};
use futures::future::join_all;
use troupe_runtime::{Mail, Mailbox, Reply, Sender, Urgency};
use troupe_views::View;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::flow::{Action, Change, FlowKey, FlowMask};
use troupe_vocabulary::time::Time;

use crate::rank;

#[derive(Debug)]
pub enum InstallerMessage {
    /// Packet-driven: flows that have earned a place in the cache.
    Install(Vec<AdmittedFlow>),
    /// Packet-driven: the Bloom filter has got its first key, or many more.
    FilterUsed,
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

impl Mail for InstallerMessage {
    type Receiver = rank::Installer;
}

/// The installer translates the key again and refuses the flow unless it needs the same mask, so
/// nothing that was computed from an outdated view can land.
#[derive(Debug)]
pub struct AdmittedFlow {
    pub key: FlowKey,
    pub mask: FlowMask,
    /// See [`troupe_vocabulary::flow::Packet::context`].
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
    pub drop: Option<troupe_vocabulary::drops::DropReason>,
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

    /// Has the flows revalidated that rest on these changes, which have been published.
    pub fn notify<A>(&self, changes: Vec<Change>, urgency: Urgency, context: &mut Context<A>)
    where
        A: Actor<Context = Context<A>>,
    {
        let changes: Arc<[Change]> = changes.into();
        for installer in if changes.is_empty() { Vec::new() } else { self.recipients() } {
            let message =
                InstallerMessage::Revalidate { changes: Arc::clone(&changes), urgency, done: None };
            installer.send_with(urgency, message, context);
        }
    }

    /// Like [`Self::notify`], and at once. The future ends when no cached flow contradicts the
    /// changes, or any earlier one of the same urgency: without changes it is a barrier.
    pub fn revalidate(
        &self,
        changes: Vec<Change>,
        urgency: Urgency,
    ) -> impl Future<Output = ()> + use<> {
        let changes: Arc<[Change]> = changes.into();
        let ask = |installer: &Sender<_, _>, changes, urgency| {
            installer.ask_with(urgency, move |done| InstallerMessage::Revalidate {
                changes,
                urgency,
                done: Some(done),
            })
        };
        let answers = self.recipients().into_iter().map(|installer| {
            let answer = ask(&installer, Arc::clone(&changes), urgency);
            async move {
                // A respawned installer revalidates everything before it answers anything.
                if answer.await.is_err() {
                    _ = ask(&installer, Arc::default(), Urgency::Normal).await;
                }
            }
        });
        let answers = join_all(Vec::from_iter(answers));
        async { drop(answers.await) }
    }

    /// Ends when every counter includes what cached flows had carried at the time of the call.
    pub fn collect(&self) -> impl Future<Output = ()> + use<> {
        let recipients = self.recipients();
        let answers: Vec<_> =
            recipients.iter().map(|to| to.ask(InstallerMessage::Collect)).collect();
        async { drop(join_all(answers).await) }
    }

    pub async fn list(&self) -> Vec<CachedFlow> {
        let recipients = self.recipients();
        let answers = join_all(recipients.iter().map(|to| to.ask(InstallerMessage::List))).await;
        answers.into_iter().flatten().flatten().collect()
    }

    /// Every actor but an installer ranks at least as high as an owner.
    fn recipients(&self) -> Vec<Sender<rank::Owner, InstallerMessage>> {
        // Orders the caller's write to a `DashMap` before the read of the count.
        std::sync::atomic::fence(SeqCst);
        if self.flow_count() == 0 {
            return Vec::new();
        }
        self.mailboxes.load().iter().map(Mailbox::sender).collect()
    }
}

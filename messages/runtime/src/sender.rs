//! The sending end of a mailbox, whose type says who may wait on it.
//!
//! A control message makes its sender wait, for room or for an answer. Actors therefore have ranks,
//! and may send such messages only down the ranks, so that waits cannot form a cycle. To tell a
//! higher rank something, publish a view, answer its request, or [`Mailbox::offer`] a message.

use std::marker::PhantomData;
use std::ops::Deref;

use actix::{Actor, AsyncContext, Context};
use tokio::sync::oneshot;

use crate::mailbox::{Mailbox, Urgency};

/// Where the answer to a request goes.
pub type Reply<T> = oneshot::Sender<T>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the actor stopped before it answered; try again")]
pub struct NoReply;

/// The messages of one kind of actor.
pub trait Mail: 'static {
    /// That actor's rank.
    type Receiver;
}

/// Only [`wait_order!`](crate::wait_order) implements this.
#[diagnostic::on_unimplemented(
    message = "`{Self}` may not wait for `{Lower}`, since that could close a cycle of waits",
    note = "publish a view, or `offer` a message that can be shed"
)]
pub trait MayWaitFor<Lower> {}

/// Declares ranks from the highest down. Each may wait for all that follow it.
#[macro_export]
macro_rules! wait_order {
    ($(#[$doc:meta])* $rank:ident $(, $(#[$lower_doc:meta])* $lower:ident)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub enum $rank {}
        $(impl $crate::MayWaitFor<$lower> for $rank {})*
        $crate::wait_order!($($(#[$lower_doc])* $lower),*);
    };
    () => {};
}

/// A mailbox, as an actor of the rank `From` may use it.
pub struct Sender<From, M>(Mailbox<M>, PhantomData<fn() -> From>);

impl<From, M> Sender<From, M> {
    pub(crate) fn new(mailbox: Mailbox<M>) -> Self {
        Self(mailbox, PhantomData)
    }
}

impl<From: MayWaitFor<M::Receiver>, M: Mail> Sender<From, M> {
    /// Queues a message. If that fills the mailbox, the sending actor is suspended until it has room.
    pub fn send<A: Actor<Context = Context<A>>>(&self, message: M, context: &mut Context<A>) {
        self.send_with(Urgency::Normal, message, context);
    }

    pub fn send_with<A>(&self, urgency: Urgency, message: M, context: &mut Context<A>)
    where
        A: Actor<Context = Context<A>>,
    {
        if self.0.enqueue(message, urgency) {
            context.wait(actix::fut::wrap_future(self.0.clone().room()));
        }
    }

    /// Like [`Self::send`], for a task. Nothing is sent unless the future is awaited.
    pub async fn deliver(&self, message: M) {
        if self.0.enqueue(message, Urgency::Normal) {
            self.0.clone().room().await;
        }
    }

    /// Queues a request at once. Waiting for the answer is what bounds the queue.
    pub fn ask<T, F: FnOnce(Reply<T>) -> M>(
        &self,
        request: F,
    ) -> impl Future<Output = Result<T, NoReply>> + use<From, M, T, F> {
        self.ask_with(Urgency::Normal, request)
    }

    pub fn ask_with<T, F: FnOnce(Reply<T>) -> M>(
        &self,
        urgency: Urgency,
        request: F,
    ) -> impl Future<Output = Result<T, NoReply>> + use<From, M, T, F> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.enqueue(request(reply), urgency);
        async { answer.await.map_err(|_| NoReply) }
    }
}

impl<From, M> Deref for Sender<From, M> {
    type Target = Mailbox<M>;

    fn deref(&self) -> &Mailbox<M> {
        &self.0
    }
}

impl<From, M> Clone for Sender<From, M> {
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl<From, M> std::fmt::Debug for Sender<From, M> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(out)
    }
}

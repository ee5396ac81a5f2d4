//! A typed mailbox with real bounds. It outlives its actor, so a respawned one finds its mail.
//!
//! There are three lanes. *Urgent* and *control* messages are never lost: past the bound they are
//! still queued, in order, and their sender waits until there is room. *Packet-driven* messages
//! are shed and counted past the bound. Urgent messages go first; the other two take turns.

use std::collections::VecDeque;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use futures::Stream;
use tokio::sync::Notify;

use crate::registry::ActorStatus;
use crate::sender::Sender;

/// Far more than a burst of configuration or rule changes queues, yet only kilobytes.
pub const CONTROL_BOUND: usize = 1024;
/// Each message is a batch of up to 64 frames' worth, so this rides out a pause of about 50 ms.
pub const PACKET_BOUND: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Ahead of everything else, because traffic is being lost or delayed.
    Urgent,
    Normal,
}

struct Lanes<M> {
    urgent: VecDeque<M>,
    control: VecDeque<M>,
    packets: VecDeque<M>,
    packets_next: bool,
    closed: bool,
    abandoned: bool,
}

impl<M> Lanes<M> {
    fn lossless_len(&self) -> usize {
        self.urgent.len() + self.control.len()
    }

    fn take(&mut self) -> Option<M> {
        self.urgent.pop_front().or_else(|| {
            self.packets_next = !self.packets_next;
            if self.packets_next {
                self.control.pop_front().or_else(|| self.packets.pop_front())
            } else {
                self.packets.pop_front().or_else(|| self.control.pop_front())
            }
        })
    }
}

struct Shared<M> {
    lanes: Mutex<Lanes<M>>,
    room: Notify,
    status: Arc<ActorStatus>,
}

impl<M> Shared<M> {
    fn lanes(&self) -> MutexGuard<'_, Lanes<M>> {
        self.lanes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn record_depth(&self, lanes: &Lanes<M>) {
        self.status.depth.store(lanes.lossless_len() + lanes.packets.len(), Relaxed);
    }
}

pub struct Mailbox<M>(Arc<Shared<M>>);

impl<M> Clone for Mailbox<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M> std::fmt::Debug for Mailbox<M> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Mailbox({} {})", self.0.status.kind, self.0.status.instance)
    }
}

impl<M: 'static> Mailbox<M> {
    /// `kind` is the actor's name in snake case; `instance` tells those of one kind apart.
    pub fn new(kind: &'static str, instance: impl ToString) -> Self {
        let lanes = Lanes {
            urgent: VecDeque::new(),
            control: VecDeque::new(),
            packets: VecDeque::new(),
            packets_next: false,
            closed: false,
            abandoned: false,
        };
        Self(Arc::new(Shared {
            lanes: Mutex::new(lanes),
            room: Notify::new(),
            status: Arc::new(ActorStatus::new(kind, instance.to_string())),
        }))
    }

    pub fn status(&self) -> &Arc<ActorStatus> {
        &self.0.status
    }

    /// The end through which `From` sends control messages.
    pub fn sender<From>(&self) -> Sender<From, M> {
        Sender::new(self.clone())
    }

    /// Queues a packet-driven message, or sheds it and returns false.
    pub fn offer(&self, message: M) -> bool {
        let mut lanes = self.0.lanes();
        if lanes.closed || lanes.packets.len() >= PACKET_BOUND {
            self.0.status.shed.fetch_add(1, Relaxed);
            return false;
        }
        lanes.packets.push_back(message);
        self.delivered(lanes);
        true
    }

    /// Ends the inbox, which stops the actor, once the queued messages are handled. Later ones
    /// are discarded, so their senders see [`crate::NoReply`].
    pub fn close(&self) {
        let mut lanes = self.0.lanes();
        lanes.closed = true;
        self.delivered(lanes);
        self.0.room.notify_waiters();
    }

    /// Closes the mailbox and discards what is in it, for an actor that has ended.
    pub fn abandon(&self) {
        self.close();
        // Each is dropped outside the lock.
        std::iter::from_fn(|| self.0.lanes().take()).for_each(drop);
        self.0.lanes().abandoned = true;
        self.0.room.notify_waiters();
    }

    /// Ends when the actor has.
    pub async fn ended(&self) {
        self.until(|lanes| lanes.abandoned).await;
    }

    /// The receiving end. Only the mailbox's one running actor may poll it.
    pub fn inbox(&self) -> Inbox<M> {
        Inbox(Arc::clone(&self.0))
    }

    /// Queues a message that must not be lost. Returns whether that has filled the mailbox.
    #[must_use]
    pub(crate) fn enqueue(&self, message: M, urgency: Urgency) -> bool {
        let mut lanes = self.0.lanes();
        if lanes.closed {
            return false;
        }
        match urgency {
            Urgency::Urgent => lanes.urgent.push_back(message),
            Urgency::Normal => lanes.control.push_back(message),
        }
        let is_full = lanes.lossless_len() >= CONTROL_BOUND;
        self.delivered(lanes);
        is_full
    }

    pub(crate) async fn room(self) {
        self.until(|lanes| lanes.closed || lanes.lossless_len() < CONTROL_BOUND).await;
    }

    fn delivered(&self, lanes: MutexGuard<'_, Lanes<M>>) {
        self.0.record_depth(&lanes);
        drop(lanes);
        self.0.status.mail.wake();
    }

    async fn until(&self, condition: fn(&Lanes<M>) -> bool) {
        loop {
            let mut notified = pin!(self.0.room.notified());
            notified.as_mut().enable();
            if condition(&self.0.lanes()) {
                return;
            }
            notified.await;
        }
    }
}

pub struct Inbox<M>(Arc<Shared<M>>);

impl<M> Stream for Inbox<M> {
    type Item = M;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<M>> {
        let shared = &self.0;
        shared.status.mail.register(context.waker());
        #[cfg(debug_assertions)]
        assert!(!shared.status.poisoned.swap(false, Relaxed), "a test asked for this panic");
        let mut lanes = shared.lanes();
        let was_full = lanes.lossless_len() >= CONTROL_BOUND;
        let Some(message) = lanes.take() else {
            return if lanes.closed { Poll::Ready(None) } else { Poll::Pending };
        };
        shared.record_depth(&lanes);
        drop(lanes);
        shared.status.handled.fetch_add(1, Relaxed);
        if was_full {
            shared.room.notify_waiters();
        }
        Poll::Ready(Some(message))
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, StreamExt};

    use super::*;
    use crate::{Mail, NoReply, Reply};

    crate::wait_order!(Upper, Lower);

    impl Mail for usize {
        type Receiver = Lower;
    }

    impl Mail for Reply<()> {
        type Receiver = Lower;
    }

    fn drain(mailbox: &Mailbox<usize>) -> Vec<usize> {
        let mut inbox = mailbox.inbox();
        std::iter::from_fn(|| inbox.next().now_or_never().flatten()).collect()
    }

    #[test]
    fn urgent_goes_first_and_the_others_take_turns() {
        let mailbox = Mailbox::new("test", 0);
        assert!(![1, 2, 3].into_iter().any(|n| mailbox.enqueue(n, Urgency::Normal)));
        assert!(!mailbox.enqueue(0, Urgency::Urgent));
        assert!(mailbox.offer(10) && mailbox.offer(20));
        assert_eq!(drain(&mailbox), [0, 1, 10, 2, 20, 3]);
    }

    #[test]
    fn packets_past_the_bound_are_shed_and_counted() {
        let mailbox = Mailbox::new("test", 0);
        let accepted = (0..PACKET_BOUND + 7).filter(|&n| mailbox.clone().offer(n)).count();
        assert_eq!(accepted, PACKET_BOUND);
        assert_eq!((mailbox.status().depth(), mailbox.status().shed()), (PACKET_BOUND, 7));
    }

    #[test]
    fn a_full_control_lane_makes_the_sender_wait_and_loses_nothing() {
        let mailbox = Mailbox::new("test", 0);
        let sender = mailbox.sender::<Upper>();
        for n in 1..CONTROL_BOUND {
            assert!(sender.deliver(n).now_or_never().is_some());
        }
        let mut room = pin!(sender.deliver(CONTROL_BOUND));
        assert!(room.as_mut().now_or_never().is_none());
        assert_eq!(drain(&mailbox), Vec::from_iter(1..=CONTROL_BOUND));
        assert!(room.now_or_never().is_some());
    }

    #[test]
    fn requests_to_an_ended_actor_fail_instead_of_hanging() {
        let mailbox: Mailbox<Reply<()>> = Mailbox::new("test", 0);
        let sender = mailbox.sender::<Upper>();
        let before = sender.ask(|reply| reply);
        mailbox.abandon();
        assert_eq!(before.now_or_never(), Some(Err(NoReply)));
        assert_eq!(sender.ask(|reply| reply).now_or_never(), Some(Err(NoReply)));
    }
}

//! The actors and threads whose number `[actors]` sets.

use futures::future::join_all;
use troupe_config::ActorCounts;
use troupe_mail::{HandlerMessage, InstallerMessage, rank};
use troupe_runtime::{Mailbox, Spawner, Thread};
use troupe_supervisor::{new_low_latency_thread, new_thread};
use troupe_upcall::Wiring;
use troupe_views::Publisher;

/// Actors of one kind, each on a thread of its own.
pub struct Pool<M> {
    kind: &'static str,
    thread_name: &'static str,
    pub mailboxes: Publisher<Vec<Mailbox<M>>>,
    threads: Vec<Thread>,
}

/// Actors that are no longer listed.
struct Retired<M: 'static>(Vec<(Mailbox<M>, Thread)>);

impl<M: 'static> Retired<M> {
    fn mailboxes(&self) -> impl Iterator<Item = &Mailbox<M>> {
        self.0.iter().map(|(mailbox, _)| mailbox)
    }

    async fn stop(self) {
        for (mailbox, thread) in self.0 {
            mailbox.close();
            mailbox.ended().await;
            thread.stop();
        }
    }
}

impl<M: 'static> Pool<M> {
    fn new(kind: &'static str, thread_name: &'static str) -> Self {
        Self { kind, thread_name, mailboxes: Publisher::new(Vec::new()), threads: Vec::new() }
    }

    /// `None` if the size stays.
    fn resize(
        &mut self,
        size: usize,
        start: impl Fn(&Thread, &Mailbox<M>, usize),
    ) -> Option<Retired<M>> {
        let mut mailboxes = Vec::clone(&self.mailboxes.last());
        let before = mailboxes.len();
        let kept = size.min(before);
        let surplus = mailboxes.drain(kept..).zip(self.threads.drain(kept..)).collect();
        mailboxes.extend((before..size).map(|index| Mailbox::new(self.kind, index)));
        self.mailboxes.publish(mailboxes.clone());
        for (index, mailbox) in mailboxes.iter().enumerate().skip(before) {
            let thread = new_low_latency_thread(&format!("{}-{index}", self.thread_name));
            start(&thread, mailbox, index);
            self.threads.push(thread);
        }
        (size != before).then_some(Retired(surplus))
    }
}

pub struct Workers {
    pub handlers: Pool<HandlerMessage>,
    pub installers: Pool<InstallerMessage>,
    pub openflow_threads: Publisher<Vec<Thread>>,
    /// Threads beyond the count still serve the connections that they have.
    all_openflow_threads: Vec<Thread>,
}

impl Workers {
    pub fn new() -> Self {
        Self {
            handlers: Pool::new("upcall_handler", "handler"),
            installers: Pool::new("kflow_installer", "installer"),
            openflow_threads: Publisher::new(Vec::new()),
            all_openflow_threads: Vec::new(),
        }
    }

    pub fn resize_openflow(&mut self, count: usize) {
        let threads = &mut self.all_openflow_threads;
        let names = (threads.len()..count).map(|index| format!("openflow-{index}"));
        threads.extend(names.map(|name| new_thread(&name)));
        self.openflow_threads.publish(threads.iter().take(count).cloned().collect());
    }

    /// Ports and cached flows pass to their new owners; frames wait in their sockets meanwhile.
    pub async fn resize(&mut self, counts: ActorCounts, spawner: &Spawner, wiring: &Wiring) {
        self.resize_openflow(counts.openflow_threads);
        let start = |thread: &Thread, mailbox: &Mailbox<_>, index| {
            troupe_upcall::start_handler(spawner, thread, mailbox, index, wiring.clone());
        };
        if let Some(surplus) = self.handlers.resize(counts.upcall_handlers, start) {
            let listed = self.handlers.mailboxes.last();
            let all = surplus.mailboxes().chain(listed.iter());
            join_all(all.map(|handler| {
                handler.sender::<rank::Daemon>().ask(HandlerMessage::SourcesChanged)
            }))
            .await;
            surplus.stop().await;
        }
        let start = |thread: &Thread, mailbox: &Mailbox<_>, index| {
            troupe_upcall::start_installer(spawner, thread, mailbox, index, wiring.clone());
        };
        if let Some(surplus) = self.installers.resize(counts.kflow_installers, start) {
            let listed = self.installers.mailboxes.last();
            let all = surplus.mailboxes().chain(listed.iter());
            join_all(
                all.map(|installer| {
                    installer.sender::<rank::Daemon>().ask(InstallerMessage::Adopt)
                }),
            )
            .await;
            surplus.stop().await;
        }
    }
}

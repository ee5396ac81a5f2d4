//! Internal to troupe: the saver, which saves learned addresses and bond state for a restart, so
//! that neither the learner nor the bonds ever wait for a file.

mod json;
mod macs;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use actix::{Actor, Context, StreamHandler};
use serde::Serialize;
use serde::de::DeserializeOwned;
use troupe_mail::rank;
use troupe_runtime::{Alarm, Mail, Mailbox, Reply, Spawner, Thread};
use troupe_store::{StateFile, Store};
use troupe_views::{MacWriter, Publisher, Topology, View, Views};
use troupe_vocabulary::time::Time;

pub use json::{read_json, write_json};

/// The most learning that SIGKILL loses, unless the tables are large.
const MAC_INTERVAL: Duration = Duration::from_secs(1);
/// Large tables are saved less often, so that saving takes at most a twentieth of a core.
const PAUSE_PER_SAVE: u32 = 20;
/// Ages change without any change to the table, and are saved this often.
const AGE_INTERVAL: Duration = Duration::from_secs(10);

enum Message {
    /// Packet-driven, since one stands for any number.
    BondsChanged,
    /// Sent once between two saves.
    MacsChanged,
    Flush(Reply<()>),
}

impl Mail for Message {
    type Receiver = rank::Owner;
}

/// `B` is the bonds' saved state, which the saver does not look into.
#[derive(Clone)]
pub struct StateSaver<B> {
    mailbox: Mailbox<Message>,
    bonds: Publisher<B>,
    bonds_file: StateFile,
    macs_file: StateFile,
    has_unsaved_macs: Arc<AtomicBool>,
}

impl<B> StateSaver<B>
where
    B: Clone + Default + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    pub fn new(store: &Store) -> Self {
        let bonds_file = store.file("bonds", "bonds", 1);
        Self {
            // Dashboards know the actor by this label.
            mailbox: Mailbox::new("keeper", 0),
            bonds: Publisher::new(read_json(&bonds_file).unwrap_or_default()),
            bonds_file,
            macs_file: store.file("macs", "macs", 1),
            has_unsaved_macs: Arc::default(),
        }
    }

    /// The bonds' state as last saved.
    pub fn bonds(&self) -> B {
        B::clone(&self.bonds.last())
    }

    /// Does not block.
    pub fn save_bonds(&self, bonds: &B) {
        self.bonds.publish(bonds.clone());
        self.mailbox.offer(Message::BondsChanged);
    }

    /// Does not block.
    pub fn save_macs_soon(&self) {
        if !self.has_unsaved_macs.swap(true, SeqCst) {
            self.mailbox.offer(Message::MacsChanged);
        }
    }

    /// Fills the MAC tables, before their learner starts.
    pub fn restore_macs(&self, topology: &Topology, macs: &MacWriter) {
        macs::restore(&self.macs_file, topology, macs, Time::now());
    }

    pub fn start(&self, spawner: &Spawner, thread: &Thread, views: Views) {
        let saver = self.clone();
        spawner.spawn(thread, &self.mailbox, move |_| Saver {
            bonds: saver.bonds.view(),
            bonds_file: saver.bonds_file.clone(),
            macs_file: saver.macs_file.clone(),
            views: views.clone(),
            has_unsaved_macs: Arc::clone(&saver.has_unsaved_macs),
            rested: Time(0),
            alarm: Alarm::default(),
        });
    }

    /// Saves everything a last time, and stops.
    pub async fn stop(&self) {
        _ = self.mailbox.sender::<rank::Daemon>().ask(Message::Flush).await;
        self.mailbox.close();
        self.mailbox.ended().await;
    }
}

struct Saver<B> {
    bonds: View<B>,
    bonds_file: StateFile,
    macs_file: StateFile,
    views: Views,
    has_unsaved_macs: Arc<AtomicBool>,
    /// The end of the pause after the last save.
    rested: Time,
    alarm: Alarm,
}

impl<B: Serialize + 'static> Saver<B> {
    fn save_macs(&mut self, context: &mut Context<Self>) {
        let started = Time::now();
        self.has_unsaved_macs.store(false, SeqCst);
        let count = macs::save(&self.macs_file, &self.views.topology.load(), &self.views.macs);
        self.rested = started + MAC_INTERVAL.max((Time::now() - started) * PAUSE_PER_SAVE);
        let refresh = (count > 0).then(|| self.rested.max(started + AGE_INTERVAL));
        self.alarm.set(refresh, context, Self::save_macs);
    }
}

impl<B: Serialize + 'static> Actor for Saver<B> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        write_json(&self.bonds_file, &*self.bonds.load());
        self.save_macs(context);
    }
}

impl<B: Serialize + 'static> StreamHandler<Message> for Saver<B> {
    fn handle(&mut self, message: Message, context: &mut Context<Self>) {
        match message {
            Message::BondsChanged => write_json(&self.bonds_file, &*self.bonds.load()),
            Message::MacsChanged => {}
            Message::Flush(done) => {
                Actor::started(self, context);
                _ = done.send(());
            }
        }
        // After any message, in case the one that said so was shed.
        if self.has_unsaved_macs.load(SeqCst) {
            self.alarm.set(Some(self.rested), context, Self::save_macs);
        }
    }
}

//! Internal to troupe: the keeper, which saves learned addresses and bond state for a restart, so
//! that neither the learner nor the bonds ever wait for a file.

mod json;
mod macs;

use std::time::Duration;

use actix::{Actor, Context, StreamHandler};
use serde::Serialize;
use serde::de::DeserializeOwned;
use troupe_messages::actor::{Alarm, Mailbox, Reply, Spawner, Thread};
use troupe_messages::time::Time;
use troupe_messages::view::{MacWriter, Publisher, Topology, View, Views};
use troupe_store::{StateFile, Store};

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
    Flush(Reply<()>),
}

/// `B` is the bonds' saved state, which the keeper does not look into.
#[derive(Clone)]
pub struct Keeper<B> {
    mailbox: Mailbox<Message>,
    bonds: Publisher<B>,
    bonds_file: StateFile,
    macs_file: StateFile,
}

impl<B> Keeper<B>
where
    B: Clone + Default + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    pub fn new(store: &Store) -> Self {
        let bonds_file = store.file("bonds", "bonds", 1);
        Self {
            mailbox: Mailbox::new("keeper", 0),
            bonds: Publisher::new(read_json(&bonds_file).unwrap_or_default()),
            bonds_file,
            macs_file: store.file("macs", "macs", 1),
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

    /// Fills the MAC tables, before their learner starts.
    pub fn restore_macs(&self, topology: &Topology, macs: &MacWriter) {
        macs::restore(&self.macs_file, topology, macs, Time::now());
    }

    pub fn start(&self, spawner: &Spawner, thread: &Thread, views: Views) {
        let keeper = self.clone();
        spawner.spawn(thread, &self.mailbox, move |_| Saver {
            bonds: keeper.bonds.view(),
            bonds_file: keeper.bonds_file.clone(),
            macs_file: keeper.macs_file.clone(),
            views: views.clone(),
            saved_macs: None,
            alarm: Alarm::default(),
        });
    }

    /// Saves everything a last time, and stops.
    pub async fn stop(&self) {
        _ = self.mailbox.ask(Message::Flush).await;
        self.mailbox.close();
        self.mailbox.ended().await;
    }
}

struct Saver<B> {
    bonds: View<B>,
    bonds_file: StateFile,
    macs_file: StateFile,
    views: Views,
    /// The tables' version, and until when that is all that needs watching.
    saved_macs: Option<(u64, Time)>,
    alarm: Alarm,
}

impl<B: Serialize + 'static> Saver<B> {
    fn save_macs(&mut self, now: Time) {
        let version = self.views.macs.version();
        let count = macs::save(&self.macs_file, &self.views.topology.load(), &self.views.macs);
        self.saved_macs =
            Some((version, if count == 0 { Time(u64::MAX) } else { now + AGE_INTERVAL }));
    }

    fn watch_macs(&mut self, context: &mut Context<Self>) {
        let (started, version) = (Time::now(), self.views.macs.version());
        if self.saved_macs.is_none_or(|(saved, until)| saved != version || until <= started) {
            self.save_macs(started);
        }
        let pause = MAC_INTERVAL.max((Time::now() - started) * PAUSE_PER_SAVE);
        self.alarm.set(Some(started + pause), context, Self::watch_macs);
    }
}

impl<B: Serialize + 'static> Actor for Saver<B> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        write_json(&self.bonds_file, &*self.bonds.load());
        self.watch_macs(context);
    }
}

impl<B: Serialize + 'static> StreamHandler<Message> for Saver<B> {
    fn handle(&mut self, message: Message, _: &mut Context<Self>) {
        write_json(&self.bonds_file, &*self.bonds.load());
        if let Message::Flush(done) = message {
            self.save_macs(Time::now());
            _ = done.send(());
        }
    }
}

//! The snooper: the only writer of the multicast tables.

mod groups;

use actix::{Actor, Context, StreamHandler};
use groups::Groups;
use metrics::{Counter, counter, describe_counter};
use troupe_mail::{Installers, Mailboxes, SnoopingMessage, rank};
use troupe_packet::membership::{self, Message};
use troupe_runtime::{Alarm, Reply, Spawner, Thread, Urgency};
use troupe_views::{MulticastTables, Publisher, Topology, View};
use troupe_vocabulary::flow::Change;
use troupe_vocabulary::time::Time;

pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    mailboxes: &Mailboxes<rank::Owner>,
    topology: View<Topology>,
    tables: Publisher<MulticastTables>,
) {
    const MESSAGES: &str = "troupe_multicast_messages_total";
    const REFUSED: &str = "troupe_multicast_joins_refused_total";
    describe_counter!(MESSAGES, "IGMP and MLD messages that snooping has seen, by kind.");
    describe_counter!(REFUSED, "Joins of a new group that a full multicast table ignored.");
    let installers = mailboxes.installers.clone();
    spawner.spawn(thread, &mailboxes.snooping, move |_| Snooper {
        // It counts every audience as changed, in case the installers were not told.
        groups: Groups::from_view(&tables.last()),
        tables: tables.clone(),
        topology: topology.clone(),
        installers: installers.clone(),
        alarm: Alarm::default(),
        messages: ["query", "report", "other", "malformed"]
            .map(|kind| counter!(MESSAGES, "kind" => kind)),
        refused: counter!(REFUSED),
    });
}

struct Snooper {
    groups: Groups,
    tables: Publisher<MulticastTables>,
    topology: View<Topology>,
    installers: Installers,
    alarm: Alarm,
    messages: [Counter; 4],
    refused: Counter,
}

impl Snooper {
    fn age(&mut self, context: &mut Context<Self>) {
        self.groups.age(Time::now());
        self.publish(None, context);
    }

    fn publish(&mut self, done: Option<Reply<()>>, context: &mut Context<Self>) {
        self.tables.publish(self.groups.view.clone());
        self.refused.increment(std::mem::take(&mut self.groups.refused));
        let changes = self.groups.changed.drain(..).map(|it| Change::Of(it.dependency())).collect();
        crate::tell(&self.installers, changes, Urgency::Normal, done, context);
        self.alarm.set(self.groups.deadline(), context, Self::age);
    }

    fn count(&self, message: Option<&Message>) {
        let [queries, reports, others, malformed] = &self.messages;
        match message {
            Some(Message::Query { .. }) => queries.increment(1),
            Some(Message::Report(_)) => reports.increment(1),
            Some(Message::Other) => others.increment(1),
            None => malformed.increment(1),
        }
    }
}

impl Actor for Snooper {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.groups.follow(&self.topology.load(), Time::now());
        self.age(context);
    }
}

impl StreamHandler<SnoopingMessage> for Snooper {
    fn handle(&mut self, message: SnoopingMessage, context: &mut Context<Self>) {
        let (topology, now) = (self.topology.load(), Time::now());
        match message {
            SnoopingMessage::TopologyChanged(done) => {
                self.groups.follow(&topology, now);
                self.publish(Some(done), context);
            }
            SnoopingMessage::Flush { bridge, done } => {
                self.groups.flush(bridge);
                self.publish(Some(done), context);
            }
            SnoopingMessage::Snooped(frames) => {
                for (port, vlan, frame) in frames {
                    let message = membership::read(&frame);
                    self.count(message.as_ref());
                    message
                        .inspect(|message| self.groups.hear(&topology, port, vlan, message, now));
                }
                self.publish(None, context);
            }
        }
    }
}

//! Internal to troupe: OpenFlow connections.
//!
//! The manager follows the topology: it listens, connects to controllers, and starts an actor for each
//! connection. That actor moves bytes between a socket and a `Channel`, and its `Session` serves
//! the requests, one after another. No connection waits for another, nor the manager for a peer.

mod channel;
mod connection;
mod limiter;
mod manager;
mod ports;
mod session;
mod telemetry;
mod tls;
mod transport;

use std::sync::Arc;

use imbl::OrdMap;
use troupe_mail::{Mailboxes, rank};
use troupe_ofwire::Event;
use troupe_runtime::{Spawner, Thread};
use troupe_views::tables::Presences;
use troupe_views::{ControllerStatus, Publisher, View, Views};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

/// What the manager and every connection work with.
struct Switch {
    mailboxes: Mailboxes<rank::Client>,
    views: Views,
    /// When each port appeared.
    port_births: View<OrdMap<IfaceId, Time>>,
    metrics: telemetry::Metrics,
}

/// Starts the owner of `mailboxes.connections` on `thread`. Each new connection runs on one of the
/// `connection_threads` of that moment. The metrics recorder must be installed first.
pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    connection_threads: View<Vec<Thread>>,
    mailboxes: &Mailboxes<rank::Client>,
    views: &Views,
    presences: Publisher<Presences>,
) -> View<Vec<ControllerStatus>> {
    let (status, port_births) = (Publisher::default(), Publisher::default());
    let view = status.view();
    let switch = Arc::new(Switch {
        mailboxes: mailboxes.clone(),
        views: views.clone(),
        port_births: port_births.view(),
        metrics: telemetry::Metrics::register(),
    });
    let kept = manager::RespawnState {
        switch,
        spawner: spawner.clone(),
        threads: connection_threads,
        status,
        presences,
        port_births,
    };
    spawner.spawn(thread, &mailboxes.connections, move |_| manager::Manager::new(kept.clone()));
    view
}

impl Switch {
    fn count_shed(&self, iface: IfaceId, event: &Event, now: Time) {
        let Event::PacketIn(packet) = event else { return };
        self.metrics.packet_ins_shed.increment(1);
        let (topology, traffic) = (self.views.topology.load(), Traffic::one(packet.frame.len()));
        topology.drops_of(iface).record(DropReason::PacketInShed, traffic, Some(&packet.key), now);
    }
}

//! The link monitor: follows the host's devices over rtnetlink, and changes them on request.

use std::rc::Rc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use rtnetlink::packet_route::link::LinkMessage;
use rtnetlink::{Handle, LinkUnspec};
use troupe_mail::{BondMessage, FAILOVER_HEAD_START, Mailboxes, ReconcilerMessage, rank};
use troupe_runtime::{Alarm, Mail, Mailbox, Reply, Sender, Spawner, Thread, Urgency, or_restart};
use troupe_views::{Link, Publisher, Topology, View};
use troupe_vocabulary::time::Time;

use crate::links::Links;
use crate::netlink::{self, Events};
use crate::requests::LinkRequest;

/// Events can be lost without notice, so all devices are read again this often.
const RESYNC_INTERVAL: Duration = Duration::from_secs(60);
/// The wait after a dump that was interrupted, as they are while devices come and go.
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// Datagrams in one turn: a few milliseconds' work on a thread that bonds share.
const EVENTS_PER_TURN: usize = 256;

enum Message {
    /// Answered once the view has what the kernel has reported so far.
    Synced(Reply<()>),
    Set {
        change: Box<LinkMessage>,
        done: Reply<Result<(), String>>,
    },
}

impl Mail for Message {
    type Receiver = rank::LinkMonitor;
}

/// The running link monitor.
#[derive(Clone)]
pub struct LinkMonitor {
    mailbox: Sender<rank::Reconciler, Message>,
    pub(crate) links: View<Links>,
    pub(crate) kept_up: Vec<String>,
}

impl LinkMonitor {
    /// Ends once the devices have been read.
    pub async fn start(
        spawner: &Spawner,
        thread: &Thread,
        mailboxes: &Mailboxes<rank::LinkMonitor>,
        topology: View<Topology>,
    ) -> Self {
        let (mailbox, links) = (Mailbox::new("link_monitor", 0), Publisher::<Links>::default());
        let (view, mailboxes) = (links.view(), mailboxes.clone());
        spawner.spawn(thread, &mailbox, move |_| Monitor {
            links: links.clone(),
            topology: topology.clone(),
            mailboxes: mailboxes.clone(),
            events: Rc::new(or_restart("follow the network devices", Events::subscribe())),
            has_lost_events: false,
            next_resync: Alarm::default(),
            netlink: None,
        });
        _ = mailbox.sender::<rank::Daemon>().ask(Message::Synced).await;
        Self { mailbox: mailbox.sender(), links: view, kept_up: Vec::new() }
    }

    /// Has these devices brought up whenever they are newly attached.
    pub fn keeping_up(self, names: &[String]) -> Self {
        Self { kept_up: names.into(), ..self }
    }

    pub(crate) async fn catch_up(&self) {
        _ = self.mailbox.ask(Message::Synced).await;
    }

    pub(crate) async fn request(&self, ifindex: u32, request: LinkRequest) -> Result<(), String> {
        let mut change = LinkUnspec::new_with_index(ifindex);
        if let Some(mac) = request.mac {
            change = change.address(mac.0.to_vec());
        }
        if let Some(mtu) = request.mtu {
            change = change.mtu(mtu);
        }
        let change = match request.up {
            Some(true) => change.up(),
            Some(false) => change.down(),
            None => change,
        }
        .build();
        let answer = self.mailbox.ask(|done| Message::Set { change: Box::new(change), done });
        answer.await.map_err(|error| error.to_string())?
    }
}

struct Monitor {
    links: Publisher<Links>,
    topology: View<Topology>,
    mailboxes: Mailboxes<rank::LinkMonitor>,
    events: Rc<Events>,
    has_lost_events: bool,
    next_resync: Alarm,
    netlink: Option<Handle>,
}

impl Monitor {
    /// Events wait meanwhile, and are then applied on top.
    fn resync(&mut self, context: &mut Context<Self>) {
        context.wait(netlink::dump().into_actor(self).map(|dump, monitor, context| {
            let dump = or_restart("list the network devices", dump);
            let pause = if dump.is_interrupted { RETRY_PAUSE } else { RESYNC_INTERVAL };
            monitor.next_resync.set(Some(Time::now() + pause), context, Self::resync);
            let mut links = Links::clone(&monitor.links.last());
            links.resync(dump);
            monitor.publish(links, context);
        }));
    }

    fn await_events(&mut self, context: &mut Context<Self>) {
        let events = Rc::clone(&self.events);
        let arrival = async move { events.arrival().await }.into_actor(self);
        context.spawn(arrival.map(|outcome, monitor, context| {
            or_restart("follow the network devices", outcome);
            monitor.read_events(context);
            monitor.await_events(context);
        }));
    }

    fn read_events(&mut self, context: &mut Context<Self>) {
        for _ in 0..EVENTS_PER_TURN {
            let reports = match self.events.read() {
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    self.has_lost_events = true;
                    continue;
                }
                outcome => or_restart("follow the network devices", outcome),
            };
            let Some(reports) = reports else {
                // Only now, or an event from before the loss would undo what the dump says.
                if std::mem::take(&mut self.has_lost_events) {
                    self.resync(context);
                }
                return;
            };
            for report in reports {
                let mut links = Links::clone(&self.links.last());
                if links.apply(report) {
                    self.publish(links, context);
                }
            }
        }
        let pause = tokio::task::yield_now().into_actor(self);
        context.spawn(pause.map(|(), monitor, context| monitor.read_events(context)));
    }

    fn publish(&mut self, links: Links, context: &mut Context<Self>) {
        let (before, topology) = (self.links.last(), self.topology.load());
        let bonds = topology.bridges.values().flat_map(|bridge| &bridge.bonds);
        let members = bonds.filter_map(|id| topology.ports.get(id)).flat_map(|port| &port.members);
        let mut is_failing_over = false;
        for &Link { ifindex, .. } in members.filter_map(|id| topology.ifaces.get(id)?.link()) {
            let up_period =
                |links: &Links| Some(links.by_index(ifindex).filter(Link::is_up)?.up_period);
            if let (Some(up_period), None) = (up_period(&before), up_period(&links)) {
                let loss = BondMessage::CarrierLost { ifindex, up_period };
                self.mailboxes.bonds.send_with(Urgency::Urgent, loss, context);
                is_failing_over = true;
            }
        }
        self.links.publish(links);
        if is_failing_over {
            // A new topology wakes every owner, and they would take the failover's cores.
            context.run_later(FAILOVER_HEAD_START, |monitor, _| monitor.tell_reconciler());
        } else {
            self.tell_reconciler();
        }
    }

    fn tell_reconciler(&self) {
        self.mailboxes.reconciler.offer(ReconcilerMessage::LinksChanged);
    }
}

impl Actor for Monitor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let (connection, netlink, _) =
            or_restart("open a netlink socket", rtnetlink::new_connection());
        actix::spawn(connection);
        self.netlink = Some(netlink);
        self.resync(context);
        self.await_events(context);
    }
}

impl StreamHandler<Message> for Monitor {
    fn handle(&mut self, message: Message, context: &mut Context<Self>) {
        match (message, &self.netlink) {
            (Message::Synced(done), _) => {
                self.read_events(context);
                _ = done.send(());
            }
            (Message::Set { change, done }, Some(netlink)) => {
                let request = netlink.link().set(*change).execute().into_actor(self);
                context.spawn(request.map(|outcome, _, _| {
                    _ = done.send(outcome.map_err(|error| error.to_string()));
                }));
            }
            (Message::Set { .. }, None) => {}
        }
    }
}

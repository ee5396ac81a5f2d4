//! The link monitor: follows the host's devices over rtnetlink, and changes them on request.

use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use futures::TryStreamExt;
use nix::sys::socket::{setsockopt, sockopt};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::sys::{AsyncSocket, SocketAddr};
use rtnetlink::{Handle, LinkUnspec, MulticastGroup};
use troupe_messages::MacAddr;
use troupe_messages::actor::{Mailbox, Reply, Spawner, Thread, essential};
use troupe_messages::mail::{BondMessage, FAILOVER_HEAD_START, Mailboxes, ReconcilerMessage};
use troupe_messages::view::{Link, Publisher, Topology, View};

use crate::links::Links;

/// Events can be lost without notice, so all devices are read again this often.
const RESYNC_INTERVAL: Duration = Duration::from_secs(60);
/// Room for an event from each of a thousand devices at once.
const RECEIVE_BUFFER: usize = 4 << 20;

/// What is not `None` is set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkRequest {
    pub mac: Option<MacAddr>,
    pub mtu: Option<u32>,
    pub up: bool,
}

enum Message {
    /// Answered once the view has every device that there was at the start.
    Synced(Reply<()>),
    Set {
        change: Box<LinkMessage>,
        done: Reply<Result<(), String>>,
    },
}

/// The running link monitor.
#[derive(Clone)]
pub struct LinkMonitor {
    mailbox: Mailbox<Message>,
    pub(crate) links: View<Links>,
    pub(crate) kept_up: Vec<String>,
}

impl LinkMonitor {
    /// Ends once the devices have been read.
    pub async fn start(
        spawner: &Spawner,
        thread: &Thread,
        mailboxes: &Mailboxes,
        topology: View<Topology>,
    ) -> Self {
        let (mailbox, links) = (Mailbox::new("link_monitor", 0), Publisher::<Links>::default());
        let (view, mailboxes) = (links.view(), mailboxes.clone());
        spawner.spawn(thread, &mailbox, move |_| Monitor {
            links: links.clone(),
            topology: topology.clone(),
            mailboxes: mailboxes.clone(),
            netlink: None,
        });
        _ = mailbox.ask(Message::Synced).await;
        Self { mailbox, links: view, kept_up: Vec::new() }
    }

    /// Has these devices brought up whenever they are newly attached.
    pub fn keeping_up(self, names: &[String]) -> Self {
        Self { kept_up: names.into(), ..self }
    }

    pub(crate) async fn request(&self, ifindex: u32, request: LinkRequest) -> Result<(), String> {
        let mut change = LinkUnspec::new_with_index(ifindex);
        if let Some(mac) = request.mac {
            change = change.address(mac.0.to_vec());
        }
        if let Some(mtu) = request.mtu {
            change = change.mtu(mtu);
        }
        let change = if request.up { change.up() } else { change }.build();
        let answer = self.mailbox.ask(|done| Message::Set { change: Box::new(change), done });
        answer.await.map_err(|error| error.to_string())?
    }
}

struct Monitor {
    links: Publisher<Links>,
    topology: View<Topology>,
    mailboxes: Mailboxes,
    netlink: Option<Handle>,
}

fn parse(message: &LinkMessage) -> Option<(String, Link)> {
    let flags = message.header.flags;
    let mut link = Link {
        ifindex: message.header.index,
        admin_up: flags.contains(LinkFlags::Up),
        carrier: flags.contains(LinkFlags::LowerUp),
        ..Link::default()
    };
    let mut name = None;
    for attribute in &message.attributes {
        match attribute {
            LinkAttribute::IfName(text) => name = Some(text.clone()),
            LinkAttribute::Mtu(mtu) => link.mtu = *mtu,
            LinkAttribute::Address(bytes) => {
                link.mac = MacAddr(bytes.as_slice().try_into().unwrap_or_default());
            }
            _ => {}
        }
    }
    Some((name?, link))
}

impl Monitor {
    /// Events wait meanwhile, and are then applied on top.
    fn resync(&mut self, context: &mut Context<Self>) {
        let Some(netlink) = &self.netlink else { return };
        let dump = netlink.link().get().execute().try_filter_map(async |link| Ok(parse(&link)));
        context.wait(dump.try_collect().into_actor(self).map(|devices, monitor, context| {
            let mut links = Links::clone(&monitor.links.last());
            links.replace_all(essential("list the network devices", devices));
            monitor.publish(links, context);
        }));
    }

    fn publish(&mut self, links: Links, context: &mut Context<Self>) {
        let (before, topology) = (self.links.last(), self.topology.load());
        let bonds = topology.bridges.values().flat_map(|bridge| &bridge.bonds);
        let members = bonds.filter_map(|id| topology.ports.get(id)).flat_map(|port| &port.members);
        let mut is_failing_over = false;
        for &Link { ifindex, .. } in members.filter_map(|id| topology.ifaces.get(id)?.link()) {
            let spell = |links: &Links| Some(links.by_index(ifindex).filter(Link::is_up)?.spell);
            if let (Some(spell), None) = (spell(&before), spell(&links)) {
                let loss = BondMessage::CarrierLost { ifindex, spell };
                self.mailboxes.bonds.send_urgent(loss).hold(context);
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
        let subscription = rtnetlink::new_multicast_connection(&[MulticastGroup::Link]);
        let (mut connection, netlink, events) =
            essential("follow the network devices", subscription);
        let socket = connection.socket_mut().socket_ref();
        // Forcing needs a privilege that a user namespace lacks; a small buffer only means resyncs.
        _ = setsockopt(socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &RECEIVE_BUFFER));
        actix::spawn(connection);
        self.netlink = Some(netlink);
        context.add_stream(events);
        context.run_interval(RESYNC_INTERVAL, Self::resync);
        self.resync(context);
    }
}

type Event = (NetlinkMessage<RouteNetlinkMessage>, SocketAddr);

impl StreamHandler<Event> for Monitor {
    fn handle(&mut self, (event, _): Event, context: &mut Context<Self>) {
        // The Linux bridge reports its ports with the same messages, in a family of its own.
        let is_device = |link: &LinkMessage| link.header.interface_family == AddressFamily::Unspec;
        let mut links = Links::clone(&self.links.last());
        match event.payload {
            NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(link))
                if is_device(&link) =>
            {
                // Most events are about what we do not keep, such as promiscuous mode.
                let is_news = |(name, link): &(String, Link)| !links.knows(name, *link);
                let Some((name, link)) = parse(&link).filter(is_news) else { return };
                links.insert(name, link);
            }
            NetlinkPayload::InnerMessage(RouteNetlinkMessage::DelLink(link))
                if is_device(&link) =>
            {
                links.remove(link.header.index);
            }
            NetlinkPayload::Overrun(_) => return self.resync(context),
            _ => return,
        }
        self.publish(links, context);
    }

    fn finished(&mut self, _: &mut Context<Self>) {
        essential("follow the network devices", Err::<(), _>("the netlink socket failed"));
    }
}

impl StreamHandler<Message> for Monitor {
    fn handle(&mut self, message: Message, context: &mut Context<Self>) {
        match (message, &self.netlink) {
            (Message::Synced(done), _) => _ = done.send(()),
            (Message::Set { change, done }, Some(netlink)) => {
                let request = netlink.link().set(*change).execute();
                let answer =
                    async { _ = done.send(request.await.map_err(|error| error.to_string())) };
                context.spawn(answer.into_actor(self));
            }
            (Message::Set { .. }, None) => {}
        }
    }
}

//! The reconciler: owns the desired state and the topology, and has every owner follow them.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use foldhash::HashMap;
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use troupe_config::{Config, PortType};
use troupe_datapath::Datapath;
use troupe_messages::actor::{Alarm, Reply, Spawner, Thread, essential};
use troupe_messages::flow::{Change, Dependency};
use troupe_messages::ids::OFPORT_LOCAL;
use troupe_messages::mail::{ConfigEdit, Mailboxes, ReconcilerMessage, Urgency};
use troupe_messages::time::Time;
use troupe_messages::view::{Iface, IfaceState, Publisher, Topology, differences};

use crate::changes;
use crate::devices::{Devices, Sources};
use crate::monitor::{LinkMonitor, LinkRequest};
use crate::plan::{Numbering, Past, Planner};

/// How often to look at ports that no link event will tell about: those that could not be
/// attached, and those in another namespace.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

const SETTLING_TIME: Duration = Duration::from_millis(50);

/// The views that the reconciler writes.
#[derive(Clone, Default)]
pub struct Owned {
    pub desired: Publisher<Config>,
    pub topology: Publisher<Topology>,
    pub sources: Publisher<Sources>,
}

/// Applies `owned.desired`. `published` is answered as soon as the first topology is out, which
/// is the time to start the actors that follow it: the reconciler then waits for them.
pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    (datapath, monitor): (Arc<dyn Datapath>, LinkMonitor),
    mailboxes: &Mailboxes,
    owned: Owned,
    earlier: Numbering,
    published: Reply<()>,
) {
    let planner = Planner::new(std::fs::read("/etc/machine-id").unwrap_or_default());
    let (mut first_life, others) = (Some((earlier, published)), mailboxes.clone());
    spawner.spawn(thread, &mailboxes.reconciler, move |_| {
        let table = essential("open the datapath", datapath.ports());
        Reconciler {
            devices: Devices::new(
                table,
                &owned.topology.last(),
                Sources::clone(&owned.sources.last()),
            ),
            owned: owned.clone(),
            planner: planner.clone(),
            monitor: monitor.clone(),
            mailboxes: others.clone(),
            planned: Arc::default(),
            requests: HashMap::default(),
            alarm: Alarm::default(),
            first_life: first_life.take(),
        }
    });
}

struct Reconciler {
    owned: Owned,
    planner: Planner,
    devices: Devices,
    monitor: LinkMonitor,
    mailboxes: Mailboxes,
    /// What the last topology was planned from; empty at first.
    planned: Arc<Config>,
    /// By interface name, for those that ask for anything.
    requests: HashMap<String, LinkRequest>,
    alarm: Alarm,
    first_life: Option<(Numbering, Reply<()>)>,
}

fn link_requests(config: &Config) -> HashMap<String, LinkRequest> {
    let ports = config.bridges.iter().flat_map(|bridge| &bridge.ports);
    let ports = ports
        .map(|port| (&port.name, LinkRequest { mac: port.mac, mtu: port.mtu_request, up: false }));
    let bonds = config.bridges.iter().flat_map(|bridge| &bridge.bonds);
    let members = bonds.flat_map(|bond| &bond.member_settings);
    let members =
        members.map(|it| (&it.name, LinkRequest { mac: None, mtu: it.mtu_request, up: false }));
    let asking = ports.chain(members).filter(|(_, request)| *request != LinkRequest::default());
    asking.map(|(name, request)| (name.clone(), request)).collect()
}

impl Reconciler {
    fn plan(&mut self, earlier: &Numbering) -> Topology {
        let (config, old) = (self.owned.desired.last(), self.owned.topology.last());
        let links = self.monitor.links.load();
        let past = Past { config: &self.planned, topology: &old, earlier };
        let topology = self.planner.plan(&config, past, &links);
        self.requests = link_requests(&config);
        self.planned = config;

        for (before, iface) in differences(&old.ifaces, &topology.ifaces) {
            let Some(iface) = iface else { continue };
            if let Some(before) = before {
                if before.bridge == iface.bridge && before.ofport != iface.ofport {
                    let (name, from, to) = (&iface.name, before.ofport, iface.ofport);
                    tracing::warn!(
                        "port {name:?} is renumbered from {from} to {to}; rules that name {from} no longer mean it"
                    );
                }
                continue;
            }
            if iface.kind.has_device()
                && !iface.kind.is_created_by_troupe()
                && links.named(&iface.name).is_none()
            {
                tracing::warn!(
                    "port {:?} is missing: there is no such device; waiting for it",
                    iface.name
                );
            }
        }
        topology
    }

    /// Attaches and detaches devices, and publishes the outcome. The future ends when every actor
    /// and the datapath agree with it; `None` means that nothing has changed.
    fn publish(
        &mut self,
        mut topology: Topology,
        force: bool,
    ) -> Option<LocalBoxFuture<'static, ()>> {
        let (old, config) = (self.owned.topology.last(), self.owned.desired.last());
        let bridges = topology.bridges.clone();
        let request_for = |iface: &Iface| {
            let mut request = self.requests.get(&iface.name).copied().unwrap_or_default();
            request.up = self.monitor.kept_up.contains(&iface.name);
            if iface.ofport == OFPORT_LOCAL {
                request.mac = bridges.get(&iface.bridge).map(|bridge| bridge.mac);
            } else if matches!(iface.kind, PortType::Internal | PortType::Tap) {
                request.mac.get_or_insert_with(|| self.planner.generated_mac(&config, &iface.name));
            }
            request
        };
        let adjustments =
            self.devices.follow(&mut topology, &self.monitor.links.load(), request_for);
        let changes = changes::between(&old, &topology);
        let sources = self.devices.sources.clone();
        let sources_changed = !sources.ptr_eq(&self.owned.sources.last());
        let is_readdressed = differences(&old.bridges, &topology.bridges).next().is_some();
        if changes.is_empty() && !sources_changed && !is_readdressed && !force {
            return None;
        }
        // A bond's own failover must not have to share the urgent lane with this.
        let is_member = |change: &Change| match change {
            Change::Of(Dependency::Link(iface)) => (topology.ifaces.get(iface))
                .and_then(|iface| topology.ports.get(&iface.port))
                .is_some_and(|port| port.bond.is_some()),
            _ => false,
        };
        let urgency = if changes.iter().any(is_member) { Urgency::Normal } else { Urgency::Urgent };
        self.owned.topology.publish(topology);

        let (mailboxes, monitor) = (self.mailboxes.clone(), self.monitor.clone());
        let settled = mailboxes.installers.settle(changes, urgency);
        let followed = mailboxes.topology_changed();
        let published_sources = self.owned.sources.clone();
        let finish = async move {
            futures::join!(settled, followed);
            // Only now, so that a new port's first frames meet owners who know of it.
            if sources_changed {
                published_sources.publish(sources);
                mailboxes.handlers.sources_changed().await;
            }
            for adjustment in adjustments {
                if let Err(error) = monitor.request(adjustment.ifindex, adjustment.request).await {
                    tracing::error!(
                        "cannot set the address, MTU or state of port {:?}: {error}",
                        adjustment.name
                    );
                }
            }
        };
        Some(finish.boxed_local())
    }

    /// Takes no other message until `work` is done.
    fn finish(
        &mut self,
        work: Option<LocalBoxFuture<'static, ()>>,
        context: &mut Context<Self>,
        then: impl FnOnce(&mut Self, &mut Context<Self>) + 'static,
    ) {
        let work = futures::future::OptionFuture::from(work).into_actor(self);
        context.wait(work.map(|_, reconciler, context| then(reconciler, context)));
        let needs_retry =
            self.owned.topology.last().ifaces.values().any(|iface| match &iface.state {
                IfaceState::Attached(link) => link.ifindex == 0 && iface.kind.has_device(),
                IfaceState::Failed(_) => true,
                IfaceState::Missing => false,
            });
        self.alarm.set(
            needs_retry.then(|| Time::now() + RETRY_INTERVAL),
            context,
            Self::follow_devices,
        );
    }

    fn follow_devices(&mut self, context: &mut Context<Self>) {
        let work = self.replan();
        self.finish(work, context, |_, _| ());
    }

    /// A bridge's address may rest on those of its devices.
    fn replan(&mut self) -> Option<LocalBoxFuture<'static, ()>> {
        let topology = self.plan(&Numbering::default());
        self.publish(topology, false)
    }

    fn edit(&mut self, edit: ConfigEdit) -> Result<Arc<Config>, String> {
        let mut config = Config::clone(&self.owned.desired.last());
        edit(&mut config)?;
        config.validate().map_err(|error| error.to_string())?;
        self.owned.desired.publish(config);
        Ok(self.owned.desired.last())
    }
}

impl Actor for Reconciler {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let (mut earlier, published) = match self.first_life.take() {
            Some((earlier, published)) => (earlier, Some(published)),
            None => {
                drop(self.mailboxes.installers.settle(vec![Change::Everything], Urgency::Normal));
                (Numbering::default(), None)
            }
        };
        let leftovers = self.devices.leftovers();
        earlier.ifaces = leftovers.iter().map(|(id, name)| (name.clone(), *id)).collect();
        let topology = self.plan(&earlier);
        for (id, _) in leftovers {
            if !topology.ifaces.get(&id).is_some_and(|iface| iface.kind.has_device()) {
                self.devices.detach(id);
            }
        }
        let work = self.publish(topology, true);
        _ = published.map(|published| published.send(()));
        self.finish(work, context, |_, _| ());
    }
}

impl StreamHandler<ReconcilerMessage> for Reconciler {
    fn handle(&mut self, message: ReconcilerMessage, context: &mut Context<Self>) {
        match message {
            ReconcilerMessage::Edit { edit, done } => {
                let (outcome, links) = (self.edit(edit), self.monitor.links.load());
                let topology = outcome.is_ok().then(|| self.plan(&Numbering::default()));
                let work = topology.and_then(|topology| self.publish(topology, true));
                // What the edit did to devices is in the topology before the answer goes.
                self.finish(work, context, move |reconciler, context| {
                    let is_stale = !Arc::ptr_eq(&links, &reconciler.monitor.links.load());
                    let work = is_stale.then(|| reconciler.replan()).flatten();
                    reconciler.finish(work, context, |_, _| _ = done.send(outcome));
                });
            }
            ReconcilerMessage::LinksChanged => self.follow_devices(context),
            ReconcilerMessage::SourceDied(iface) => {
                self.devices.detach(iface);
                // Not at once: the link monitor may not know yet what became of the device.
                self.alarm.set(Some(Time::now() + SETTLING_TIME), context, Self::follow_devices);
            }
            ReconcilerMessage::TearDown(done) => {
                self.devices.destroy();
                actix::ActorContext::terminate(context);
                _ = done.send(());
            }
        }
    }
}

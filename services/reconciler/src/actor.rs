//! The reconciler: owns the desired state and the topology, and has every owner follow them.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, StreamHandler, WrapFuture};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use troupe_config::Config;
use troupe_datapath::Datapath;
use troupe_mail::{ConfigEdit, Mailboxes, ReconcilerMessage, rank};
use troupe_runtime::{Alarm, Reply, Spawner, Thread, Urgency, or_restart};
use troupe_views::tables::Pipelines;
use troupe_views::{Iface, IfaceState, Publisher, Topology, View, differences};
use troupe_vocabulary::flow::{Change, Dependency};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::PortConfig;
use troupe_vocabulary::time::Time;

use crate::changes;
use crate::devices::{Adjustment, Devices, Sources};
use crate::links::Links;
use crate::monitor::LinkMonitor;
use crate::plan::{Numbering, Planner, Previous};
use crate::requests::{LinkRequest, Requests};

/// How often to look at ports that no link event will tell about: those that could not be
/// attached, and those in another namespace.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// Bounds the wait of a change on a host whose devices never come to rest.
const SETTLING_ROUNDS: usize = 3;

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
    (datapath, monitor, pipelines): (Arc<dyn Datapath>, LinkMonitor, View<Pipelines>),
    mailboxes: &Mailboxes<rank::Reconciler>,
    owned: Owned,
    earlier: Numbering,
    published: Reply<()>,
) {
    let planner = Planner::new(std::fs::read("/etc/machine-id").unwrap_or_default());
    let (mut first_life, others) = (Some((earlier, published)), mailboxes.clone());
    spawner.spawn(thread, &mailboxes.reconciler, move |_| {
        let table = or_restart("open the datapath", datapath.ports());
        Reconciler {
            devices: Devices::new(
                table,
                &owned.topology.last(),
                Sources::clone(&owned.sources.last()),
            ),
            owned: owned.clone(),
            planner: planner.clone(),
            pipelines: pipelines.clone(),
            monitor: monitor.clone(),
            mailboxes: others.clone(),
            planned: Arc::default(),
            followed: Arc::default(),
            requests: Requests::default(),
            alarm: Alarm::default(),
            first_life: first_life.take(),
        }
    });
}

struct Reconciler {
    owned: Owned,
    planner: Planner,
    devices: Devices,
    pipelines: View<Pipelines>,
    monitor: LinkMonitor,
    mailboxes: Mailboxes<rank::Reconciler>,
    /// What the last topology was planned from; empty at first.
    planned: Arc<Config>,
    /// The devices as the last topology has them.
    followed: Arc<Links>,
    requests: Requests,
    alarm: Alarm,
    first_life: Option<(Numbering, Reply<()>)>,
}

/// Ends when the link monitor's view shows all that has happened to the devices so far.
async fn adjust(monitor: LinkMonitor, adjustments: Vec<Adjustment>) {
    for Adjustment { name, ifindex, request } in adjustments {
        if let Err(error) = monitor.request(ifindex, request).await {
            tracing::error!("cannot set the address, MTU or state of port {name:?}: {error}");
        }
    }
    monitor.catch_up().await;
}

/// Marks the interfaces that a controller has set down in the flow tables.
fn follow_controllers(topology: &mut Topology, pipelines: &Pipelines) {
    for iface in topology.ifaces.clone().values() {
        let config = pipelines.bridges.get(&iface.bridge).map(|it| it.port_config(iface.id));
        let is_disabled = config.is_some_and(|config| config.contains(PortConfig::PORT_DOWN));
        if is_disabled != iface.is_disabled {
            topology
                .ifaces
                .insert(iface.id, Arc::new(Iface { is_disabled, ..Iface::clone(iface) }));
        }
    }
}

impl Reconciler {
    fn plan(&mut self, earlier: &Numbering) -> Topology {
        let (config, old) = (self.owned.desired.last(), self.owned.topology.last());
        let links = self.monitor.links.load();
        let past = Previous { config: &self.planned, topology: &old, earlier };
        let topology = self.planner.plan(&config, past, &links);
        self.requests = Requests::of(&config);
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
        self.followed = self.monitor.links.load();
        follow_controllers(&mut topology, &self.pipelines.load());
        self.devices.follow(&mut topology, &self.followed, |topology, iface| {
            let configured = self.requests.mac(topology, iface);
            configured.unwrap_or_else(|| self.planner.generated_mac(&config, &iface.name))
        });
        let adjustments =
            self.devices.adjustments(&topology, &self.requests, &self.monitor.kept_up);
        let changes = changes::between(&old, &topology);
        let sources = self.devices.sources.clone();
        let sources_changed = !sources.ptr_eq(&self.owned.sources.last());
        let is_readdressed = differences(&old.bridges, &topology.bridges).next().is_some();
        let has_news = !changes.is_empty() || !adjustments.is_empty();
        if !has_news && !sources_changed && !is_readdressed && !force {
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
        let settled = mailboxes.installers.revalidate(changes, urgency);
        let followed = mailboxes.topology_changed();
        let published_sources = self.owned.sources.clone();
        let finish = async move {
            futures::join!(settled, followed);
            // Only now, so that a new port's first frames meet owners who know of it.
            if sources_changed {
                published_sources.publish(sources);
                mailboxes.handlers.sources_changed().await;
            }
            adjust(monitor, adjustments).await;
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

    /// Follows up what `work` did to devices, so that it is in the topology when `then` runs. One
    /// change can lead to another: a port's new MTU is its bridge's too.
    fn settle(
        &mut self,
        work: Option<LocalBoxFuture<'static, ()>>,
        rounds: usize,
        context: &mut Context<Self>,
        then: Box<dyn FnOnce()>,
    ) {
        self.finish(work, context, move |reconciler, context| {
            let is_stale = !Arc::ptr_eq(&reconciler.followed, &reconciler.monitor.links.load());
            match (is_stale && rounds > 0).then(|| reconciler.replan()).flatten() {
                Some(work) => reconciler.settle(Some(work), rounds - 1, context, then),
                None => then(),
            }
        });
    }

    fn set_admin_states(&mut self, states: Vec<(IfaceId, bool)>) -> LocalBoxFuture<'static, ()> {
        let topology = self.owned.topology.last();
        let adjustments = states.into_iter().filter_map(|(id, is_up)| {
            let iface = topology.ifaces.get(&id)?;
            let request = LinkRequest { up: Some(is_up), ..LinkRequest::default() };
            Some(Adjustment { name: iface.name.clone(), ifindex: iface.link()?.ifindex, request })
        });
        adjust(self.monitor.clone(), adjustments.collect()).boxed_local()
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
                self.mailboxes.installers.notify(
                    vec![Change::Everything],
                    Urgency::Normal,
                    context,
                );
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
                let outcome = self.edit(edit);
                let topology = outcome.is_ok().then(|| self.plan(&Numbering::default()));
                let work = topology.and_then(|topology| self.publish(topology, true));
                self.settle(work, SETTLING_ROUNDS, context, Box::new(|| _ = done.send(outcome)));
            }
            ReconcilerMessage::PortsModified { admin_states, done } => {
                let work = self.set_admin_states(admin_states);
                self.finish(Some(work), context, |reconciler, context| {
                    let work = reconciler.replan();
                    reconciler.finish(work, context, |_, _| _ = done.send(()));
                });
            }
            ReconcilerMessage::CountLosses(done) => {
                if let Err(error) = self.devices.count_losses(&self.owned.topology.last()) {
                    tracing::warn!("{error}");
                }
                _ = done.send(());
            }
            ReconcilerMessage::LinksChanged => self.follow_devices(context),
            ReconcilerMessage::SourceDied(iface) => {
                self.devices.detach_if_dead(iface);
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

//! Wires the actors together. This is the only place that knows them all.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use tokio::sync::oneshot;
use troupe_bond::SavedBonds;
use troupe_config::{ActorCounts, Config, DatapathChoice};
use troupe_control::Change;
use troupe_exporter::Exporter;
use troupe_mail::{ConfigEdit, Handlers, Installers, Mailboxes, ReconcilerMessage, rank};
use troupe_ovsdb::Start;
use troupe_reconciler::{LinkMonitor, Numbering, Owned};
use troupe_runtime::{Mailbox, Spawner};
use troupe_saver::StateSaver;
use troupe_store::Store;
use troupe_supervisor::{new_low_latency_thread, new_thread};
use troupe_views::tables::Pipelines;
use troupe_views::{
    Bonds, ControllerStatus, ExportStatus, MacWriter, MulticastTables, Publisher, SpanningTrees,
    View, Views,
};

use super::requests::Requester;
use super::saved_ports::SavedPorts;
use super::workers::Workers;
use super::{Source, datapaths};

/// For each step of stopping that is only a courtesy: a fast LACP partner waits 3 s in all.
const STOP_LIMIT: Duration = Duration::from_millis(300);

pub struct Switch {
    spawner: Spawner,
    wiring: troupe_upcall::Wiring,
    mailboxes: Mailboxes<rank::Daemon>,
    owned: Owned,
    workers: Workers,
    exporter: Exporter,
    store: Store,
    saved_ports: SavedPorts,
    saver: StateSaver<SavedBonds>,
    controllers: View<Vec<ControllerStatus>>,
}

/// The writing ends of the views, until their owners take them.
#[derive(Default)]
struct Writers {
    macs: MacWriter,
    bonds: Publisher<Bonds>,
    pipelines: Publisher<Pipelines>,
    spanning_trees: Publisher<SpanningTrees>,
    multicast: Publisher<MulticastTables>,
    export: Publisher<ExportStatus>,
}

impl Switch {
    /// Ends when the configuration is in effect.
    pub async fn start(
        Start { mut config, datapath, ofports }: Start,
        source: &Source,
        spawner: Spawner,
        exporter: Exporter,
    ) -> Result<Self> {
        let (owned, writers, workers) = (Owned::default(), Writers::default(), Workers::new());
        let topology = owned.topology.view();
        let datapath = datapaths::open(datapath, &config.daemon.run_dir, &topology)?;
        if source.database().is_some() && config.daemon.datapath == DatapathChoice::Auto {
            datapaths::remove_others(datapath.kind(), &config.daemon.run_dir);
        }
        let store =
            Store::open(&config.daemon.run_dir).context("cannot create the state folder")?;
        let (mut saved_ports, numbering) =
            ofports.map_or_else(|| SavedPorts::restore(&store), SavedPorts::of_database);
        saved_ports.changes.replay(&mut config, true);
        let counts = config.actors;
        owned.desired.publish(config);
        let views = Views {
            topology,
            macs: writers.macs.view().clone(),
            bonds: writers.bonds.view(),
            pipelines: writers.pipelines.view(),
            spanning_trees: writers.spanning_trees.view(),
            multicast: writers.multicast.view(),
            export: writers.export.view(),
        };
        let mailboxes = Mailboxes {
            reconciler: Mailbox::new("reconciler", 0).sender(),
            learner: Mailbox::new("learner", 0).sender(),
            bonds: Mailbox::new("bonds", 0).sender(),
            flow_tables: Mailbox::new("flow_tables", 0).sender(),
            connections: Mailbox::new("connection_manager", 0).sender(),
            spanning_tree: Mailbox::new("spanning_tree", 0).sender(),
            snooping: Mailbox::new("snooping", 0).sender(),
            export: Mailbox::new("flow_export", 0).sender(),
            handlers: Handlers::new(workers.handlers.mailboxes.view(), owned.sources.view()),
            installers: Installers::new(workers.installers.mailboxes.view()),
        };
        let wiring = troupe_upcall::Wiring {
            datapath,
            views,
            mailboxes: mailboxes.for_rank(),
            gates: Default::default(),
        };
        let mut switch = Self {
            spawner,
            wiring,
            mailboxes,
            owned,
            workers,
            exporter,
            saver: StateSaver::new(&store),
            store,
            saved_ports,
            controllers: View::default(),
        };
        switch.workers.resize_openflow(counts.openflow_threads);
        switch.start_owners(source, writers, numbering).await?;
        // Last, so that flows from an earlier run are judged only once every view is whole.
        switch.resize(counts).await;
        switch.save_ports();
        Ok(switch)
    }

    async fn start_owners(
        &mut self,
        source: &Source,
        writers: Writers,
        numbering: Numbering,
    ) -> Result<()> {
        let (spawner, mailboxes) = (&self.spawner, &self.mailboxes);
        let troupe_upcall::Wiring { datapath, views, .. } = &self.wiring;
        let urgent = new_low_latency_thread("urgent");
        let monitor =
            LinkMonitor::start(spawner, &urgent, &mailboxes.for_rank(), views.topology.clone())
                .await;
        let monitor = monitor.keeping_up(source.devices_to_bring_up());

        let (published, first_topology) = oneshot::channel();
        let host = (Arc::clone(datapath), monitor, views.pipelines.clone());
        let (thread, owned) = (new_thread("reconciler"), self.owned.clone());
        troupe_reconciler::start(
            spawner,
            &thread,
            host,
            &mailboxes.for_rank(),
            owned,
            numbering,
            published,
        );
        first_topology.await.context("the reconciler failed to start")?;

        let Writers { macs, bonds, pipelines, spanning_trees, multicast, export } = writers;
        self.saver.restore_macs(&views.topology.load(), &macs);
        self.saver.start(spawner, &new_thread("keeper"), views.clone());
        let (sender, saver) = (Arc::clone(datapath), self.saver.clone());
        let wiring = troupe_bond::Wiring {
            mailbox: Mailbox::clone(&mailboxes.bonds),
            installers: mailboxes.installers.clone(),
            topology: views.topology.clone(),
            macs: views.macs.clone(),
            bonds,
            sender: Arc::new(move || sender.sender().map_err(|error| error.to_string())),
            restored: saver.bonds(),
            save: Arc::new(move |bonds| saver.save_bonds(bonds)),
        };
        troupe_bond::start(spawner, &urgent, wiring);
        let sender = Arc::clone(datapath);
        let wiring = troupe_spanning_tree::Wiring {
            mailboxes: mailboxes.for_rank(),
            topology: views.topology.clone(),
            bonds: views.bonds.clone(),
            trees: spanning_trees,
            sender: Arc::new(move || sender.sender().map_err(|error| error.to_string())),
        };
        troupe_spanning_tree::start(spawner, &urgent, wiring);
        let (thread, saver) = (new_low_latency_thread("learner"), self.saver.clone());
        let on_change = Arc::new(move || saver.save_macs_soon());
        troupe_learning::start(
            spawner,
            &thread,
            &mailboxes.for_rank(),
            views.topology.clone(),
            macs,
            on_change,
        );
        troupe_learning::start_snooper(
            spawner,
            &thread,
            &mailboxes.for_rank(),
            views.topology.clone(),
            multicast,
        );
        let wiring = troupe_flow_export::Wiring {
            mailbox: Mailbox::clone(&mailboxes.export),
            installers: mailboxes.installers.clone(),
            topology: views.topology.clone(),
            status: export,
        };
        troupe_flow_export::start(spawner, &thread, new_thread, wiring);
        let thread = new_thread("flow-tables");
        let (topology, store) = (views.topology.clone(), self.store.clone());
        let presences = Publisher::default();
        troupe_flow_tables::start(
            spawner,
            &thread,
            &mailboxes.for_rank(),
            topology,
            pipelines,
            presences.view(),
            store,
        );
        let threads = self.workers.openflow_threads.view();
        let first = threads.load().first().cloned().context("there is no OpenFlow thread")?;
        self.controllers =
            troupe_ofconn::start(spawner, &first, threads, &mailboxes.for_rank(), views, presences);
        self.edit(Box::new(|_| Ok(()))).await
    }

    /// Starts what operators talk to.
    pub fn serve(
        &self,
        socket: &troupe_control::ControlSocket,
        requester: Requester,
    ) -> Result<()> {
        let troupe_upcall::Wiring { datapath, views, .. } = self.wiring.clone();
        let mailboxes = self.mailboxes.for_rank();
        let (thread, registry) = (new_thread("control"), self.spawner.registry.clone());
        let sources = troupe_exporter::Sources {
            views: views.clone(),
            installers: mailboxes.installers.clone(),
            reconciler: mailboxes.reconciler.clone(),
            controllers: self.controllers.clone(),
            registry: registry.clone(),
            datapath: Arc::clone(&datapath),
        };
        self.exporter.start(&self.spawner, &thread, sources);
        let process = Arc::new(requester);
        let controllers = self.controllers.clone();
        let daemon =
            troupe_control::Daemon { views, controllers, mailboxes, registry, datapath, process };
        Ok(troupe_control::start(&self.spawner, &thread, socket, daemon)?)
    }

    pub fn wiring(&self) -> troupe_ovsdb::Wiring {
        let troupe_upcall::Wiring { datapath, views, .. } = self.wiring.clone();
        let mailboxes = self.mailboxes.for_rank();
        let (controllers, desired) = (self.controllers.clone(), self.owned.desired.view());
        troupe_ovsdb::Wiring { views, mailboxes, controllers, desired, datapath: datapath.kind() }
    }

    /// Does the part of a reload that can fail, and changes nothing if it does.
    pub fn begin_reload(&mut self, config: &Config) -> Result<()> {
        let running = self.owned.desired.last();
        let (old, new) = (&running.daemon, &config.daemon);
        ensure!(old.run_dir == new.run_dir, "daemon.run_dir can change only with a restart");
        ensure!(old.datapath == new.datapath, "daemon.datapath can change only with a restart");
        Ok(self.exporter.listen(config.metrics)?)
    }

    pub async fn finish_reload(&mut self, mut config: Config) -> Result<()> {
        self.saved_ports.changes.replay(&mut config, false);
        let counts = config.actors;
        self.edit(Box::new(|desired| {
            *desired = config;
            Ok(())
        }))
        .await?;
        self.save_ports();
        self.resize(counts).await;
        Ok(())
    }

    pub async fn resize(&mut self, counts: ActorCounts) {
        self.workers.resize(counts, &self.spawner, &self.wiring).await;
    }

    /// Makes a change that outlasts reloads and restarts, whether or not it `is_saved` in the file.
    pub async fn change(&mut self, change: Change, is_saved: bool) -> Result<()> {
        let (wanted, topology) = (change.clone(), self.owned.topology.view());
        self.edit(Box::new(move |config| {
            wanted.apply(config).map_err(|error| format!("{error:#}"))?;
            troupe_reconciler::refuse_renumbering(config, &topology.load())
        }))
        .await?;
        self.saved_ports.changes.record(change, is_saved);
        self.save_ports();
        Ok(())
    }

    fn save_ports(&self) {
        self.saved_ports.save(&self.owned.topology.last());
    }

    /// Leaves the datapath as it is unless told to `clean_up`.
    pub async fn stop(&self, clean_up: bool) {
        let mailboxes = &self.mailboxes;
        // The saved ages of busy hosts must not make them look stale.
        _ = tokio::time::timeout(STOP_LIMIT, mailboxes.installers.collect()).await;
        mailboxes.export.close();
        _ = tokio::time::timeout(STOP_LIMIT, mailboxes.export.ended()).await;
        self.saver.stop().await;
        if clean_up {
            _ = mailboxes.reconciler.ask(ReconcilerMessage::TearDown).await;
        }
        mailboxes.connections.close();
        _ = tokio::time::timeout(STOP_LIMIT, mailboxes.connections.ended()).await;
        self.wiring.datapath.close();
    }

    async fn edit(&self, edit: ConfigEdit) -> Result<()> {
        let answer = self.mailboxes.reconciler.ask(|done| ReconcilerMessage::Edit { edit, done });
        answer.await?.map(drop).map_err(|reason| anyhow!(reason))
    }
}

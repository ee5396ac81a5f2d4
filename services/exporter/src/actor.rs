//! The actor that accepts connections and answers scrapes.

use std::time::Duration;

use actix::fut::wrap_future;
use actix::{Actor, AsyncContext, Context, SpawnHandle, StreamHandler};
use troupe_mail::{ReconcilerMessage, rank};
use troupe_runtime::{Mail, Reply};

use crate::{Exporter, Sources, http, series};

/// Histogram samples wait in a list until then: 8 bytes each, so a few megabytes at worst.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Well inside Prometheus's default scrape timeout of 10 s.
const COLLECT_LIMIT: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub enum ExporterMessage {
    /// It may be shed, since one stands for any number.
    ListenerChanged,
    Scrape(Reply<String>),
}

impl Mail for ExporterMessage {
    type Receiver = rank::Owner;
}

pub struct ExporterActor {
    exporter: Exporter,
    sources: Sources,
    serving: Option<SpawnHandle>,
}

impl ExporterActor {
    pub fn new(exporter: Exporter, sources: Sources) -> Self {
        Self { exporter, sources, serving: None }
    }

    fn serve(&mut self, context: &mut Context<Self>) {
        if let Some(serving) = self.serving.take() {
            context.cancel_future(serving);
        }
        let Some(listener) = &*self.exporter.listener.last() else { return };
        match listener.socket.try_clone().and_then(tokio::net::TcpListener::from_std) {
            Ok(socket) => {
                let serving = http::serve(socket, self.exporter.mailbox.clone());
                self.serving = Some(context.spawn(wrap_future(serving)));
            }
            Err(error) => tracing::error!("cannot serve metrics on {}: {error}", listener.address),
        }
    }

    fn scrape(&self, reply: Reply<String>, context: &mut Context<Self>) {
        let (recorder, sources) = (self.exporter.recorder.clone(), self.sources.clone());
        context.spawn(wrap_future(async move {
            let counted = sources.reconciler.ask(ReconcilerMessage::CountLosses);
            let collecting = async { tokio::join!(sources.installers.collect(), counted) };
            let collected = tokio::time::timeout(COLLECT_LIMIT, collecting).await;
            _ = reply.send(recorder.render() + &series::render(&sources, collected.is_ok()));
        }));
    }
}

impl Actor for ExporterActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(UPKEEP_INTERVAL, |actor, _| actor.exporter.recorder.run_upkeep());
        self.serve(context);
    }
}

impl StreamHandler<ExporterMessage> for ExporterActor {
    fn handle(&mut self, message: ExporterMessage, context: &mut Context<Self>) {
        match message {
            ExporterMessage::ListenerChanged => self.serve(context),
            ExporterMessage::Scrape(reply) => self.scrape(reply, context),
        }
    }
}

//! Internal to troupe: the Prometheus exporter.
//!
//! Process-wide counters live in the global recorder. A recorder cannot forget a series, so those
//! of things that come and go are read from the views, into a fresh one, at each scrape.

mod actor;
mod http;
mod series;

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use troupe_config::MetricsListen;
use troupe_datapath::Datapath;
use troupe_mail::{Installers, ReconcilerMessage, rank};
use troupe_runtime::{Mailbox, Registry, Sender, Spawner, Thread};
use troupe_views::{ControllerStatus, Publisher, View, Views};

use crate::actor::{ExporterActor, ExporterMessage};

/// From a flow set-up on an idle host to one that waited behind a long queue.
const SECONDS_BUCKETS: &[f64] = &[
    25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 5e-3, 10e-3, 25e-3, 50e-3, 0.1, 0.25, 1.0,
];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot install the metrics recorder: {0}")]
    Install(#[from] metrics_exporter_prometheus::BuildError),
    #[error("cannot serve metrics on {address}: {cause}; change `listen` under [metrics]")]
    Listen { address: SocketAddr, cause: std::io::Error },
}

/// What a scrape reads.
#[derive(Clone)]
pub struct Sources {
    pub views: Views,
    pub controllers: View<Vec<ControllerStatus>>,
    pub installers: Installers,
    pub reconciler: Sender<rank::Client, ReconcilerMessage>,
    pub registry: Registry,
    pub datapath: Arc<dyn Datapath>,
}

#[derive(Clone)]
pub struct Exporter {
    recorder: PrometheusHandle,
    listener: Publisher<Option<Listener>>,
    mailbox: Mailbox<ExporterMessage>,
}

struct Listener {
    address: SocketAddr,
    socket: TcpListener,
}

/// Sets the global recorder. Metric handles that were made earlier count nothing.
pub fn install() -> Result<Exporter, Error> {
    let recorder = PrometheusBuilder::new()
        .set_buckets_for_metric(Matcher::Suffix("_seconds".into()), SECONDS_BUCKETS)?
        .install_recorder()?;
    Ok(Exporter { recorder, listener: Publisher::new(None), mailbox: Mailbox::new("exporter", 0) })
}

impl Exporter {
    /// Binds the address, before or after [`Self::start`]. On an error the old one stays.
    pub fn listen(&self, listen: MetricsListen) -> Result<(), Error> {
        let address = match listen {
            MetricsListen::Default => Some(MetricsListen::DEFAULT_ADDRESS),
            MetricsListen::At(address) => Some(address),
            MetricsListen::Off => None,
        };
        if address == Option::as_ref(&self.listener.last()).map(|listener| listener.address) {
            return Ok(());
        }
        let listener = match address.map(bind).transpose() {
            Err(error) if listen == MetricsListen::Default => {
                tracing::warn!("{error}; going on without metrics");
                None
            }
            bound => bound?,
        };
        self.listener.publish(listener);
        self.mailbox.offer(ExporterMessage::ListenerChanged);
        Ok(())
    }

    /// A scrape of thousands of ports takes milliseconds: keep urgent actors off `thread`.
    pub fn start(&self, spawner: &Spawner, thread: &Thread, sources: Sources) {
        let exporter = self.clone();
        spawner.spawn(thread, &self.mailbox, move |_| {
            ExporterActor::new(exporter.clone(), sources.clone())
        });
    }
}

fn bind(address: SocketAddr) -> Result<Listener, Error> {
    let open = || {
        let socket = TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        tracing::info!("serving metrics on http://{}/metrics", socket.local_addr()?);
        Ok(Listener { address, socket })
    };
    open().map_err(|cause| Error::Listen { address, cause })
}

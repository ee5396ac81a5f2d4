//! A scrape must come back even when what it asks does not answer.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use troupe_config::{DatapathKind, MetricsListen};
use troupe_datapath::{
    Datapath, DatapathStats, Error, FlowTable, FrameSender, PacketIo, PortTable, Result,
};
use troupe_exporter::Sources;
use troupe_mail::Installers;
use troupe_runtime::{Mailbox, Registry, Spawner};
use troupe_views::{Publisher, View, Views};

struct OnlyStats;

fn unavailable<T>() -> Result<T> {
    Err(Error::Unavailable("this datapath has only statistics".to_owned()))
}

impl Datapath for OnlyStats {
    fn kind(&self) -> DatapathKind {
        DatapathKind::Userspace
    }

    fn name(&self) -> &str {
        "test"
    }

    fn ports(&self) -> Result<Box<dyn PortTable>> {
        unavailable()
    }

    fn flows(&self) -> Result<Box<dyn FlowTable>> {
        unavailable()
    }

    fn packets(&self) -> Result<Box<dyn PacketIo>> {
        unavailable()
    }

    fn sender(&self) -> Result<Box<dyn FrameSender>> {
        unavailable()
    }

    fn stats(&self) -> Result<DatapathStats> {
        Ok(DatapathStats { hits: 7, ..DatapathStats::default() })
    }
}

#[test]
fn a_stuck_installer_makes_a_scrape_incomplete_but_not_endless() {
    let _system = actix::System::new();
    let thread = actix::Arbiter::new().handle();
    let (registry, unread) = (Registry::default(), Mailbox::new("kflow_installer", 0));
    let installers = Installers::new(Publisher::new(vec![unread]).view());
    let reconciler = Mailbox::new("reconciler", 0);
    reconciler.abandon();
    let sources = Sources {
        reconciler: reconciler.sender(),
        views: Views::default(),
        controllers: View::default(),
        installers: installers.clone(),
        registry: registry.clone(),
        datapath: Arc::new(OnlyStats),
    };
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let exporter = troupe_exporter::install().unwrap();
    exporter.listen(MetricsListen::At(address)).unwrap();
    exporter.start(
        &Spawner { registry, supervisor: Mailbox::new("supervisor", 0) },
        &thread,
        sources,
    );

    // Installers are asked only while they have flows.
    for (flows, is_complete) in [(0, 1), (1, 0)] {
        installers.flows.store(flows, SeqCst);
        let (mut client, mut text) = (TcpStream::connect(address).unwrap(), String::new());
        client.set_read_timeout(Some(Duration::from_secs(25))).unwrap();
        client.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        client.read_to_string(&mut text).unwrap();
        assert!(text.contains(&format!("\ntroupe_scrape_complete {is_complete}\n")), "{text}");
        assert!(text.contains("\ntroupe_datapath_hits_total 7\n"), "{text}");
    }
}

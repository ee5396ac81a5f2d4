//! The sockets to one protocol's collectors. None of them ever blocks.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use troupe_views::Collector;
use troupe_vocabulary::time::Time;

/// Many records fall due at once. A burst of this size fits a socket's default buffer, ours and
/// the collector's.
const BURST: usize = 32;
const BURST_INTERVAL: Duration = Duration::from_millis(2);
/// Datagrams past this many leave without pacing.
const MAX_QUEUED: usize = 8192;
const WARNING_INTERVAL: Duration = Duration::from_secs(300);

pub struct Transmitter {
    /// How the log names the exporter.
    name: String,
    links: Vec<Link>,
    pub next_burst: Time,
    /// Set by each failure, for the owner to clear.
    pub has_failed: bool,
}

struct Link {
    collector: Arc<Collector>,
    socket: Option<UdpSocket>,
    next_warning: Time,
}

impl Transmitter {
    pub fn new(name: String, collectors: &[Arc<Collector>]) -> Self {
        let link = |collector| Link { collector, socket: None, next_warning: Time(0) };
        let links = collectors.iter().cloned().map(link).collect();
        Self { name, links, next_burst: Time(0), has_failed: false }
    }

    /// The address that `agent` is or that its device has, or else the one that we send from.
    pub fn agent_address(&mut self, agent: Option<&str>) -> Option<IpAddr> {
        agent.and_then(|agent| agent.parse().ok().or_else(|| address_of(agent))).or_else(|| {
            self.links.iter_mut().find_map(|link| Some(link.socket().ok()?.local_addr().ok()?.ip()))
        })
    }

    /// Sends as much of the queue as the pace allows.
    pub fn send_some(&mut self, queue: &mut VecDeque<Vec<u8>>, now: Time) {
        let mut count = queue.len().saturating_sub(MAX_QUEUED);
        if now >= self.next_burst && !queue.is_empty() {
            self.next_burst = now + BURST_INTERVAL;
            count = count.max(queue.len().min(BURST));
        }
        self.send(queue.drain(..count), now);
    }

    pub fn send(&mut self, datagrams: impl Iterator<Item = Vec<u8>>, now: Time) {
        for datagram in datagrams {
            for link in &mut self.links {
                let Err(error) = link.send(&datagram) else { continue };
                self.has_failed = true;
                link.collector.errors.fetch_add(1, Relaxed);
                link.collector.last_error.store(Some(Arc::new(error.to_string())));
                if now >= link.next_warning {
                    link.next_warning = now + WARNING_INTERVAL;
                    tracing::warn!(
                        "{} cannot reach {}: {error}",
                        self.name,
                        link.collector.address
                    );
                }
            }
        }
    }
}

impl Link {
    fn socket(&mut self) -> io::Result<&UdpSocket> {
        let socket = self.socket.take().map_or_else(|| connect(self.collector.address), Ok)?;
        Ok(self.socket.insert(socket))
    }

    fn send(&mut self, datagram: &[u8]) -> io::Result<()> {
        let socket = self.socket()?;
        // A refusal is of an earlier datagram, and must not cost a collector that is back this one.
        let refusal = socket.take_error()?;
        let sent = socket.send(datagram);
        match &sent {
            Ok(_) => _ = self.collector.datagrams.fetch_add(1, Relaxed),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // The address that it sends from may be gone.
            Err(_) => self.socket = None,
        }
        sent.and(refusal.map_or(Ok(()), Err))
    }
}

fn connect(collector: SocketAddr) -> io::Result<UdpSocket> {
    let any: IpAddr = if collector.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.set_nonblocking(true)?;
    socket.connect(collector)?;
    Ok(socket)
}

/// IPv4 is preferred.
fn address_of(device: &str) -> Option<IpAddr> {
    let entries = nix::ifaddrs::getifaddrs().ok()?.filter(|entry| entry.interface_name == device);
    let addresses = entries.filter_map(|entry| {
        let address = entry.address?;
        let v4 = address.as_sockaddr_in().map(|it| IpAddr::from(it.ip()));
        v4.or_else(|| address.as_sockaddr_in6().map(|it| it.ip().into()))
    });
    addresses.min_by_key(IpAddr::is_ipv6)
}

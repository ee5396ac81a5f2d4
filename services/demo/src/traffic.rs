//! Checked traffic between two hosts.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::PATIENCE;
use crate::network::Host;

/// A datagram that takes longer is sent again.
const RETRY_AFTER: Duration = Duration::from_millis(1);
const STREAM_TIME: Duration = Duration::from_millis(500);
/// A prime, so that a misplaced segment cannot look right.
const BLOCK_LEN: usize = 65521;

/// Numbered datagrams that one host sends and another returns.
pub struct Echo {
    asker: UdpSocket,
    answerer: UdpSocket,
    serial: u64,
    route: String,
}

impl Echo {
    pub fn new(from: &Host, to: &Host) -> Result<Self> {
        let open = |host: &Host| host.namespace.within(|| Ok(UdpSocket::bind((host.address, 0))?));
        let (asker, answerer) = (open(from)?, open(to)?);
        for (socket, peer) in [(&asker, &answerer), (&answerer, &asker)] {
            socket.connect(peer.local_addr()?)?;
            socket.set_read_timeout(Some(RETRY_AFTER))?;
        }
        Ok(Self { asker, answerer, serial: 0, route: format!("{} and {}", from.name, to.name) })
    }

    /// How long it took to get an answer, retries included.
    pub fn round_trip(&mut self) -> Result<Duration> {
        self.serial += 1;
        let started = Instant::now();
        for (from, to) in [(&self.asker, &self.answerer), (&self.answerer, &self.asker)] {
            while self.pass(from, to).is_err() {
                ensure!(started.elapsed() < PATIENCE, "no traffic passes between {}", self.route);
            }
        }
        Ok(started.elapsed())
    }

    fn pass(&self, from: &UdpSocket, to: &UdpSocket) -> std::io::Result<()> {
        let (sent, mut received) = (self.serial.to_be_bytes(), [0; 8]);
        from.send(&sent)?;
        while received != sent {
            to.recv(&mut received)?;
        }
        Ok(())
    }
}

/// Sends over TCP for a moment and checks every byte. Returns how many, and in what time.
pub fn stream(from: &Host, to: &Host) -> Result<(usize, Duration)> {
    let listener = to.namespace.within(|| Ok(TcpListener::bind((to.address, 0))?))?;
    let address = listener.local_addr()?;
    let connected = from.namespace.within(|| Ok(TcpStream::connect_timeout(&address, PATIENCE)?));
    let sender = connected.context("TCP does not connect")?;
    let block: Vec<u8> = (0..BLOCK_LEN).map(|index| (index ^ index >> 8) as u8).collect();
    let started = Instant::now();
    std::thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let mut sent = 0;
            while sent == 0 || started.elapsed() < STREAM_TIME {
                (&sender).write_all(&block)?;
                sent += BLOCK_LEN;
            }
            sender.shutdown(Shutdown::Write)?;
            anyhow::Ok(sent)
        });
        let received = receive(&listener, &block)
            // This wakes a sender that is blocked.
            .inspect_err(|_| drop(sender.shutdown(Shutdown::Both)))
            .context("the TCP stream stalled or broke")?;
        let sent = sending.join().ok().context("cannot send over TCP")??;
        ensure!(received == sent, "{sent} bytes were sent over TCP, but {received} arrived");
        Ok((received, started.elapsed()))
    })
}

fn receive(listener: &TcpListener, block: &[u8]) -> Result<usize> {
    // On Linux this limits `accept`.
    socket2::SockRef::from(listener).set_read_timeout(Some(PATIENCE))?;
    let (mut receiver, _) = listener.accept()?;
    receiver.set_read_timeout(Some(PATIENCE))?;
    let (mut buffer, mut total) = (vec![0; BLOCK_LEN], 0);
    loop {
        let expected = &block[total % BLOCK_LEN..];
        let len = receiver.read(&mut buffer[..expected.len()])?;
        ensure!(buffer[..len] == expected[..len], "the data was damaged after {total} bytes");
        if len == 0 {
            return Ok(total);
        }
        total += len;
    }
}

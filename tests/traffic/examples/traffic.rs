//! Traffic for the benchmarks, over the socket that is its standard input.
//!
//! - `send FILE SIZE SECONDS` sends the file's frames of `SIZE` bytes, round and round.
//! - `count FILE SIZE SECONDS` counts the arriving frames that are in the file, and the others.
//! - `scan FILE SIZE SECONDS` sends the file's first frame, each time to a new destination address,
//!   and `count-scan FILE SIZE SECONDS` counts those.
//! - `ping SECONDS` times round trips to an `echo SECONDS`.
//! - `connect ADDRESS SECONDS` makes short TCP connections, one at a time, to an `accept SECONDS`.
//!
//! Each ends by itself and prints one JSON object.

use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg, sendmmsg, setsockopt, sockopt};

const BATCH: usize = 64;
/// Between reads of an empty socket. A wake-up for each frame would cost more than the switch.
const NAP: Duration = Duration::from_micros(500);
/// The low bytes of the destination address.
const SCANNED: std::ops::Range<usize> = 2..6;
const REPLY_TIMEOUT: Duration = Duration::from_secs(1);

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (seconds, words) = words.split_last().context("no command")?;
    let duration = Duration::try_from_secs_f64(seconds.parse()?)?;
    let report = match words {
        [command, path, size] => {
            let (bytes, size) = (std::fs::read(path)?, size.parse()?);
            ensure!(size >= SCANNED.end && bytes.len() >= size, "{path} holds no frame");
            let frames: Vec<&[u8]> = bytes.chunks_exact(size).collect();
            let expected: foldhash::HashSet<&[u8]> = frames.iter().copied().collect();
            let unscanned =
                |frame: &'_ [u8]| frame.get(SCANNED.end..) == frames[0].get(SCANNED.end..);
            match *command {
                "send" => send(size, duration, |n, frame| {
                    frame.copy_from_slice(frames[n % frames.len()])
                })?,
                "scan" => send(size, duration, |n, frame| {
                    frame.copy_from_slice(frames[0]);
                    frame[SCANNED].copy_from_slice(&(n as u32).to_be_bytes());
                })?,
                "count" => count(duration, |frame| expected.contains(frame))?,
                "count-scan" => count(duration, unscanned)?,
                _ => bail!("unknown command {command:?}"),
            }
        }
        ["connect", address] => connect(address.parse()?, duration)?,
        ["accept"] => accept(duration)?,
        ["ping"] => ping(&udp_socket()?, duration)?,
        ["echo"] => echo(&udp_socket()?, duration)?,
        _ => bail!("unknown command {words:?}"),
    };
    println!("{{{report}}}");
    Ok(())
}

/// `fill` writes the frame with the given number.
fn send(size: usize, duration: Duration, fill: impl Fn(usize, &mut [u8])) -> Result<String> {
    let socket = std::io::stdin().as_raw_fd();
    let mut headers = MultiHeaders::<()>::preallocate(BATCH, None);
    let (started, mut sent, mut bytes) = (Instant::now(), 0, vec![0; BATCH * size]);
    for first in (0..).step_by(BATCH).take_while(|_| started.elapsed() < duration) {
        bytes.chunks_exact_mut(size).zip(first..).for_each(|(frame, number)| fill(number, frame));
        let batch: Vec<_> = bytes.chunks_exact(size).map(|frame| [IoSlice::new(frame)]).collect();
        match sendmmsg(socket, &mut headers, &batch, [None; BATCH], [], MsgFlags::empty()) {
            Ok(results) => sent += results.count(),
            Err(Errno::ENOBUFS | Errno::EAGAIN) => {}
            Err(error) => return Err(error).context("cannot send"),
        }
    }
    Ok(format!(r#""sent": {sent}"#))
}

fn count(duration: Duration, is_right: impl Fn(&[u8]) -> bool) -> Result<String> {
    let socket = std::io::stdin().as_raw_fd();
    let mut buffers = vec![[0; 2048]; BATCH];
    let mut headers = MultiHeaders::<()>::preallocate(BATCH, None);
    let (mut right, mut wrong) = (0_u64, 0_u64);
    let mut counting_since = None;
    let started = Instant::now();
    while started.elapsed() < duration {
        let mut slices: Vec<_> = buffers.iter_mut().map(|bytes| [IoSliceMut::new(bytes)]).collect();
        let lengths: Vec<usize> =
            match recvmmsg(socket, &mut headers, &mut slices, MsgFlags::MSG_DONTWAIT, None) {
                Ok(results) => results.map(|message| message.bytes).collect(),
                Err(Errno::EAGAIN) => Vec::new(),
                Err(error) => return Err(error).context("cannot receive"),
            };
        // What had queued before the socket was first found empty is not part of the rate.
        if counting_since.is_some() {
            for (buffer, length) in buffers.iter().zip(&lengths) {
                *if is_right(&buffer[..*length]) { &mut right } else { &mut wrong } += 1;
            }
        }
        if lengths.len() < BATCH {
            counting_since.get_or_insert_with(Instant::now);
            std::thread::sleep(NAP);
        }
    }
    let seconds = counting_since.context("the receiver never caught up")?.elapsed().as_secs_f64();
    Ok(format!(r#""right": {right}, "wrong": {wrong}, "seconds": {seconds}"#))
}

fn udp_socket() -> Result<UdpSocket> {
    let socket = UdpSocket::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(REPLY_TIMEOUT))?;
    Ok(socket)
}

fn ping(socket: &UdpSocket, duration: Duration) -> Result<String> {
    let started = Instant::now();
    let mut trips = Vec::new();
    while trips.is_empty() || started.elapsed() < duration {
        let (request, mut reply) = ((trips.len() as u64).to_be_bytes(), [0; 8]);
        let sent = Instant::now();
        socket.send(&request)?;
        socket.recv(&mut reply).context("a reply was lost")?;
        trips.push(sent.elapsed());
        ensure!(reply == request, "a reply differs from its request");
    }
    trips.sort();
    let [median, p99] = [50, 99].map(|rank| trips[trips.len() * rank / 100].as_secs_f64() * 1e6);
    Ok(format!(r#""median_us": {median}, "p99_us": {p99}"#))
}

fn echo(socket: &UdpSocket, duration: Duration) -> Result<String> {
    let (started, mut echoed) = (Instant::now(), 0_u64);
    let mut buffer = [0; 2048];
    while started.elapsed() < duration {
        if let Ok(length) = socket.recv(&mut buffer) {
            socket.send(&buffer[..length])?;
            echoed += 1;
        }
    }
    Ok(format!(r#""echoed": {echoed}"#))
}

fn connect(address: SocketAddr, duration: Duration) -> Result<String> {
    let (started, mut completed) = (Instant::now(), 0_u64);
    while started.elapsed() < duration {
        let (mut stream, mut reply) = (TcpStream::connect(address)?, [0; 8]);
        // Closing with a reset leaves no TIME_WAIT to use up the ports.
        setsockopt(&stream, sockopt::Linger, &nix::libc::linger { l_onoff: 1, l_linger: 0 })?;
        stream.write_all(&completed.to_be_bytes())?;
        stream.read_exact(&mut reply)?;
        ensure!(reply == completed.to_be_bytes(), "a reply differs from its request");
        completed += 1;
    }
    Ok(format!(r#""completed": {completed}, "seconds": {}"#, started.elapsed().as_secs_f64()))
}

fn accept(duration: Duration) -> Result<String> {
    let listener = TcpListener::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    listener.set_nonblocking(false)?;
    setsockopt(&listener, sockopt::ReceiveTimeout, &nix::sys::time::TimeVal::new(1, 0))?;
    let (started, mut served) = (Instant::now(), 0_u64);
    while started.elapsed() < duration {
        let Ok((mut stream, _)) = listener.accept() else { continue };
        let mut request = [0; 8];
        served += u64::from(
            stream.read_exact(&mut request).and_then(|()| stream.write_all(&request)).is_ok(),
        );
    }
    Ok(format!(r#""served": {served}"#))
}

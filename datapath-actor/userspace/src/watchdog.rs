//! Notices a receive ring that Linux has stopped.
//!
//! Many kernels, on a segmentation offload that a virtio-net header cannot describe, keep the ring's
//! next slot for good. They then drop every frame, and the socket never becomes readable again.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use troupe_datapath::PortSource;

use crate::port::Port;
use crate::sys::{PacketSocket, Ring, SLOTS};

/// A port is deaf for up to twice this long, once: it then does without a ring.
const INTERVAL: Duration = Duration::from_millis(100);
const TIMER: u64 = 0;
const SOCKET: u64 = 1;

/// Has a handler inspect the rings: by a timer while frames come, and at the first frame after a
/// pause. So an idle daemon sleeps, and a busy one pays nothing for each frame.
#[derive(Debug)]
pub struct Watchdog {
    timer: TimerFd,
    set: Epoll,
}

impl Watchdog {
    pub fn new() -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        let set = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        set.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN, TIMER))?;
        Ok(Self { timer, set })
    }

    pub fn start_timer(&self) {
        _ = self.timer.set(Expiration::OneShot(INTERVAL.into()), TimerSetTimeFlags::empty());
    }

    /// `inspect` returns whether the port has had frames since the last time.
    pub fn run(&self, ports: impl FnOnce() -> Vec<Arc<Port>>, inspect: impl Fn(&Port) -> bool) {
        // First, so that a port that is attached meanwhile starts it again.
        _ = self.timer.unset();
        let (ports, mut is_busy) = (ports(), self.take_socket_events());
        // A socket is always writable, so this reports every wake-up, also that for a dropped frame.
        let any = EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT | EpollFlags::EPOLLET;
        ports.iter().for_each(|port| _ = self.set.add(port, EpollEvent::new(any, SOCKET)));
        self.take_socket_events();
        ports.iter().for_each(|port| is_busy |= inspect(port));
        if is_busy {
            ports.iter().for_each(|port| _ = self.set.delete(port));
            self.start_timer();
        }
    }

    fn take_socket_events(&self) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.set.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        events[..count].iter().any(|event| event.data() == SOCKET)
    }
}

impl AsFd for Watchdog {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.set.0.as_fd()
    }
}

impl PortSource for Watchdog {}

/// A socket's ring, for as long as that works.
#[derive(Debug, Default)]
pub struct WatchedRing {
    pub ring: Option<Ring>,
    had_frames: bool,
    /// Whether frames have come since this was last cleared.
    pub is_busy: bool,
}

impl WatchedRing {
    pub fn new(ring: Ring) -> Self {
        Self { ring: Some(ring), ..Self::default() }
    }

    /// Returns the socket's drops since the last call, and whether the ring had stopped. If so, the
    /// ring is gone.
    pub fn inspect(&mut self, socket: &PacketSocket) -> (u64, bool) {
        let (accepted, dropped) = socket.take_statistics();
        self.is_busy |= accepted + dropped > 0;
        let has_frames = self.ring.as_ref().is_some_and(Ring::has_frames);
        let had_frames = std::mem::replace(&mut self.had_frames, has_frames);
        // A ring that was empty cannot have filled up with fewer frames than it has slots.
        let has_stopped = dropped > 0 && !had_frames && accepted < SLOTS as u64;
        let stopped = self.ring.take_if(|_| has_stopped);
        (dropped, stopped.map(|ring| ring.remove_from(socket)).is_some())
    }
}

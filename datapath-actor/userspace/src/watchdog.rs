//! Notices a receive ring that Linux has stopped.
//!
//! Many kernels, on a segmentation offload that a virtio-net header cannot describe, keep the ring's
//! next slot for good. They then drop every frame and wake nobody, so only a timer can tell.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use troupe_messages::mail::PortSource;

use crate::sys::{PacketSocket, Ring, SLOTS};

/// A port is deaf for up to twice this long, once: it then does without a ring.
const INTERVAL: Duration = Duration::from_millis(250);

/// Wakes a handler while any port has a ring.
#[derive(Debug)]
pub struct Watchdog(TimerFd);

impl Watchdog {
    pub fn new() -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        Ok(Self(TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?))
    }

    /// Also forgets that it has rung.
    pub fn set(&self, is_needed: bool) {
        _ = match is_needed {
            true => self.0.set(Expiration::OneShot(INTERVAL.into()), TimerSetTimeFlags::empty()),
            false => self.0.unset(),
        };
    }
}

impl AsFd for Watchdog {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl PortSource for Watchdog {}

/// A socket's ring, for as long as that works.
#[derive(Debug, Default)]
pub struct WatchedRing {
    pub ring: Option<Ring>,
    had_frames: bool,
}

impl WatchedRing {
    pub fn new(ring: Ring) -> Self {
        Self { ring: Some(ring), had_frames: false }
    }

    /// Returns the socket's drops since the last call, and whether the ring had stopped. If so, the
    /// ring is gone.
    pub fn inspect(&mut self, socket: &PacketSocket) -> (u64, bool) {
        let (accepted, dropped) = socket.take_statistics();
        let has_frames = self.ring.as_ref().is_some_and(Ring::has_frames);
        let had_frames = std::mem::replace(&mut self.had_frames, has_frames);
        // A ring that was empty cannot have filled up with fewer frames than it has slots.
        let has_stopped = dropped > 0 && !had_frames && accepted < SLOTS as u64;
        let stopped = self.ring.take_if(|_| has_stopped);
        (dropped, stopped.map(|ring| ring.remove_from(socket)).is_some())
    }
}

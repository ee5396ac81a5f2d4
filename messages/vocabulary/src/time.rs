//! Time as a plain value, so that logic takes it as an argument and tests step it.

use std::ops::{Add, Sub};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// Nanoseconds on the monotonic clock, which runs on across a restart of the daemon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

/// How far the daemon's clock has been warped ahead of the system's, in nanoseconds.
static WARP: AtomicU64 = AtomicU64::new(0);
/// The system's time at which the daemon's clock was stopped, or zero.
static STOPPED_AT: AtomicU64 = AtomicU64::new(0);

impl Time {
    /// The daemon's clock, which tests can stop and warp.
    #[inline]
    pub fn now() -> Self {
        let base = match STOPPED_AT.load(Relaxed) {
            0 => Self::real().0,
            stopped => stopped,
        };
        Self(base.saturating_add(WARP.load(Relaxed)))
    }

    /// The system's clock, for measuring how threads are scheduled.
    pub fn real() -> Self {
        Self::default() + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Into::into)
    }

    /// From now on, only [`Self::warp`] moves the daemon's clock.
    pub fn stop() {
        _ = STOPPED_AT.compare_exchange(0, Self::real().0, Relaxed, Relaxed);
    }

    pub fn is_stopped() -> bool {
        STOPPED_AT.load(Relaxed) != 0
    }

    /// Timers notice only if this is called through the runtime's `warp`.
    pub fn warp(span: Duration) {
        _ = WARP.fetch_update(Relaxed, Relaxed, |warp| Some((Self(warp) + span).0));
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

/// Zero if `earlier` is the later one.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

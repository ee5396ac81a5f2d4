//! Lets a thread with a moment's work go ahead of one with a backlog, when cores are short.
//!
//! Linux lets a waking thread interrupt one that has a longer slice; otherwise it may wait for the
//! next tick, some milliseconds away. Slices change no thread's share of the processor.

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::Duration;

use nix::time::ClockId;
use troupe_vocabulary::time::Time;

use super::slice;

/// Linux's shortest.
const SHORT_SLICE: Duration = Duration::from_micros(100);
static BUSY_SLICE: LazyLock<Duration> = LazyLock::new(|| {
    busy_slice(&std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default())
});
/// How soon a thread is found busy, and how often it is looked at from then on.
const FIRST_LOOK: Duration = Duration::from_millis(4);
const NEXT_LOOK: Duration = Duration::from_millis(50);
/// A busy thread runs for at least one part in this many, even on a crowded core.
const BUSY_SHARE: u32 = 8;

thread_local! {
    static AT_REST: Cell<Scheduling> = const { Cell::new(Scheduling::Normal) };
    static IS_WATCHED: Cell<bool> = const { Cell::new(false) };
    static HAD_BACKLOG: Cell<bool> = const { Cell::new(false) };
}

/// How a thread is scheduled while it is not busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheduling {
    /// Frames wait for its work.
    LowLatency,
    Normal,
}

impl Scheduling {
    /// Applies this to the calling thread.
    pub fn adopt(self) {
        AT_REST.set(self);
        slice::request(if self == Self::LowLatency { SHORT_SLICE } else { Duration::ZERO });
    }

    /// Notes that the calling thread had more work than one turn takes. If it stays busy, it gives
    /// way to others until it no longer is.
    pub fn note_backlog() {
        HAD_BACKLOG.set(true);
        if IS_WATCHED.replace(true) {
            return;
        }
        actix::spawn(async {
            if stays_busy_for(FIRST_LOOK).await {
                slice::request(*BUSY_SLICE);
                while stays_busy_for(NEXT_LOOK).await {}
                AT_REST.get().adopt();
            }
            IS_WATCHED.set(false);
        });
    }
}

async fn stays_busy_for(span: Duration) -> bool {
    let used = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from);
    let (began, used_before) = (Time::real(), used());
    HAD_BACKLOG.set(false);
    tokio::time::sleep(span).await;
    HAD_BACKLOG.get() && used().saturating_sub(used_before) * BUSY_SHARE > Time::real() - began
}

/// Several ticks are best, since a busy thread that has waited a tick is owed one. But Linux 6.12
/// can make a low-latency thread wait out the whole slice, so older kernels get less than a tick.
fn busy_slice(release: &str) -> Duration {
    let numbers =
        release.split(|c: char| !c.is_ascii_digit()).map_while(|it| it.parse::<u32>().ok());
    let is_cut_short = numbers.ge([6, 18]);
    Duration::from_micros(if is_cut_short { 20_000 } else { 3_800 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_kernel_that_is_known_to_cut_slices_short_gets_long_ones() {
        let is_long = |release| busy_slice(release) > Duration::from_millis(4);
        assert!(["6.18.44-1\n", "6.18-rc1", "6.100.0", "7.0.1"].into_iter().all(is_long));
        assert!(!["6.12.121+deb12-amd64", "6.8.0-50", "5.19.0", "", "x"].into_iter().any(is_long));
    }
}

//! Keeps a thread awake between events that follow each other closely, since waking it can cost
//! several times what handling one does.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use troupe_vocabulary::time::Time;

/// A round trip to a peer on the same host, even if its core has to be woken.
const POLL_TIME: Duration = Duration::from_micros(200);
/// A thread that keeps the core this long is no peer with an answer to give. Polling beside it
/// would take half of its time, and events would wait for its slices.
const LONG_ABSENCE: Duration = Duration::from_micros(500);
/// How long a core that another thread wanted is left to it.
const BACK_OFF: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct BusyPoll(Rc<PollWindow>);

impl BusyPoll {
    /// Notes an event. If the one before was close, the thread polls for a while before it
    /// sleeps, unless another thread has lately wanted the core.
    pub fn expect_more(&self) {
        let is_awake = Rc::strong_count(&self.0) > 1;
        if self.0.note_event(Time::real()) && !is_awake {
            let window = Rc::clone(&self.0);
            actix::spawn(async move {
                loop {
                    let left = Time::real();
                    std::thread::yield_now();
                    if !window.goes_on(left, Time::real()) {
                        break;
                    }
                    tokio::task::yield_now().await;
                }
            });
        }
    }
}

#[derive(Default)]
struct PollWindow {
    until: Cell<Time>,
    backed_off_until: Cell<Time>,
}

impl PollWindow {
    /// Whether the next event is worth polling for.
    fn note_event(&self, now: Time) -> bool {
        // A sleeping thread hears of an event late, so a run may begin with a wider gap.
        let is_in_a_run = now - self.until.replace(now + POLL_TIME) < POLL_TIME;
        is_in_a_run && now >= self.backed_off_until.get()
    }

    /// Whether it still is, after the thread has offered its core to others.
    fn goes_on(&self, left: Time, back: Time) -> bool {
        if back - left > LONG_ABSENCE {
            self.backed_off_until.set(back + BACK_OFF);
        }
        back < self.until.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(microseconds: u64) -> Time {
        Time(0) + Duration::from_secs(1) + Duration::from_micros(microseconds)
    }

    #[test]
    fn close_events_are_polled_for_until_they_stop() {
        let window = PollWindow::default();
        assert_eq!([0, 1000, 1300].map(|time| window.note_event(at(time))), [false, false, true]);
        assert!(window.goes_on(at(1310), at(1490)));
        assert!(!window.goes_on(at(1490), at(1510)));
        assert!(window.note_event(at(1600)));
    }

    #[test]
    fn a_core_that_another_thread_wants_is_left_to_it() {
        let window = PollWindow::default();
        assert_eq!([0, 100].map(|time| window.note_event(at(time))), [false, true]);
        assert!(!window.goes_on(at(110), at(1000)));
        let resumed = (1000..60_000).step_by(100).find(|&time| window.note_event(at(time)));
        assert_eq!(resumed, Some(51_000));
    }
}

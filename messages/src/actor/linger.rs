//! Keeps a thread awake between events that follow each other closely, since waking it can cost
//! several times what handling one does.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use crate::time::Time;

/// A round trip to a peer on the same host, even if its core has to be woken.
const PATIENCE: Duration = Duration::from_micros(200);

#[derive(Default)]
pub struct Linger {
    until: Rc<Cell<Time>>,
}

impl Linger {
    /// Notes an event. If the one before was close, the thread polls for a while before it
    /// sleeps, and meanwhile gives way to any other thread that can run.
    pub fn expect_more(&self, now: Time) {
        // A sleeping thread hears of an event late, so a run may begin with a wider gap.
        let is_in_a_run = now - self.until.replace(now + PATIENCE) < PATIENCE;
        let is_awake = Rc::strong_count(&self.until) > 1;
        if is_in_a_run && !is_awake {
            let until = Rc::clone(&self.until);
            actix::spawn(async move {
                while Time::now() < until.get() {
                    std::thread::yield_now();
                    tokio::task::yield_now().await;
                }
            });
        }
    }
}

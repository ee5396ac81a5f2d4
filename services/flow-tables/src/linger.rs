//! Keeps the thread awake between requests that follow each other closely.
//!
//! `ovs-ofctl` waits for a barrier after each rule, and waking a thread costs several times what
//! adding a rule does.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use troupe_messages::time::Time;

/// About two round trips to a local peer.
const PATIENCE: Duration = Duration::from_micros(150);
/// A request that comes later than this is not worth staying awake for the next.
const RUN_GAP: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct Linger {
    until: Rc<Cell<Time>>,
}

impl Linger {
    pub fn expect_more(&self, now: Time) {
        let is_in_a_run = now - self.until.replace(now + PATIENCE) < RUN_GAP;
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

//! Spaces out one bridge's flushes, since a topology change is reported many times over.

use std::time::Duration;

use troupe_vocabulary::time::Time;

const PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
pub struct Flushes {
    pub count: u64,
    is_wanted: bool,
    is_running: bool,
    not_before: Time,
}

impl Flushes {
    pub fn ask(&mut self) {
        self.is_wanted = true;
    }

    pub fn deadline(&self) -> Option<Time> {
        (self.is_wanted && !self.is_running).then_some(self.not_before)
    }

    /// Whether to flush now. If so, `finish` must follow.
    pub fn begin(&mut self, now: Time) -> bool {
        let is_due = self.deadline().is_some_and(|due| due <= now);
        if is_due {
            (self.is_wanted, self.is_running, self.count) = (false, true, self.count + 1);
        }
        is_due
    }

    pub fn finish(&mut self, now: Time) {
        (self.is_running, self.not_before) = (false, now + PAUSE);
    }
}

//! Waiting on the daemon's clock, which tests can stop and warp.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::Notify;
use troupe_vocabulary::time::Time;

static WARPED: Notify = Notify::const_new();

/// Moves the clock ahead, and wakes whatever has become due.
pub fn warp(span: Duration) {
    Time::warp(span);
    WARPED.notify_waiters();
}

pub async fn sleep_until(deadline: Time) {
    loop {
        let mut warped = pin!(WARPED.notified());
        warped.as_mut().enable();
        _ = tokio::time::timeout(deadline - Time::now(), warped).await;
        if Time::now() >= deadline {
            return;
        }
    }
}

//! `time/stop` and `time/warp`, with which tests step the daemon's clock.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use troupe_vocabulary::time::Time;

use crate::Daemon;

/// Real time after each step, in which the actors do what has become due.
const STEP_PAUSE: Duration = Duration::from_millis(10);
/// So that one command ends within two minutes.
const MAX_STEPS: u32 = 10_000;

pub async fn stop(_: &Daemon, _: &[&str]) -> Result<String> {
    tracing::warn!("the clock is stopped: until a restart, timers run only by time/warp");
    Time::stop();
    Ok(String::new())
}

/// With two arguments, it warps by the first in steps of the second.
pub async fn warp(daemon: &Daemon, arguments: &[&str]) -> Result<String> {
    let milliseconds = |text: Option<&&str>| {
        text.and_then(|text| text.parse::<u32>().ok()).filter(|&it| it > 0).context("invalid MSECS")
    };
    let (total, step) = (milliseconds(arguments.first())?, milliseconds(arguments.last())?);
    ensure!(total.div_ceil(step) <= MAX_STEPS, "a warp can have at most {MAX_STEPS} steps");
    for done in (0..total).step_by(step as usize) {
        // Traffic so far belongs to the time before the step.
        daemon.collect().await;
        troupe_runtime::warp(Duration::from_millis(step.min(total - done).into()));
        tokio::time::sleep(STEP_PAUSE).await;
    }
    Ok("warped".to_owned())
}

//! Internal to troupe: actor threads, and the supervisor that decides about respawning.

use std::collections::{HashMap, VecDeque};
use std::ffi::CString;
use std::time::Duration;

use actix::{Actor, Arbiter, Context, StreamHandler};
use futures::channel::mpsc;
use troupe_runtime::{Scheduling, Spawner, SupervisorMessage, Thread};
use troupe_vocabulary::time::Time;

/// An actor that panics this often within `PANIC_WINDOW` is not getting better.
const MAX_PANICS: usize = 5;
const PANIC_WINDOW: Duration = Duration::from_secs(60);

/// Starts a thread for actors. `name` shows in `top -H`, cut to 15 bytes.
pub fn new_thread(name: &str) -> Thread {
    start_thread(name, Scheduling::Normal)
}

/// The same, for actors that frames wait for.
pub fn new_low_latency_thread(name: &str) -> Thread {
    start_thread(name, Scheduling::LowLatency)
}

fn start_thread(name: &str, scheduling: Scheduling) -> Thread {
    let thread = Arbiter::new().handle();
    thread.spawn_fn(move || scheduling.adopt());
    if let Ok(name) = CString::new(name) {
        thread.spawn_fn(move || _ = nix::sys::prctl::set_name(&name));
    }
    thread
}

/// The stream yields the reason when the process must end.
pub fn start(spawner: &Spawner, thread: &Thread) -> mpsc::Receiver<String> {
    let (give_up, given_up) = mpsc::channel(0);
    spawner.spawn(thread, &spawner.supervisor, move |_| Supervisor {
        panics: Panics::default(),
        give_up: give_up.clone(),
    });
    given_up
}

#[derive(Default)]
struct Panics(HashMap<String, VecDeque<Time>>);

impl Panics {
    /// Whether the actor deserves another life.
    fn record(&mut self, actor: &str, now: Time) -> bool {
        self.0.retain(|_, times| {
            times.retain(|&time| now - time < PANIC_WINDOW);
            !times.is_empty()
        });
        let times = self.0.entry(actor.to_owned()).or_default();
        times.push_back(now);
        times.len() < MAX_PANICS
    }
}

struct Supervisor {
    panics: Panics,
    give_up: mpsc::Sender<String>,
}

impl Actor for Supervisor {
    type Context = Context<Self>;
}

impl StreamHandler<SupervisorMessage> for Supervisor {
    fn handle(&mut self, message: SupervisorMessage, _: &mut Context<Self>) {
        let SupervisorMessage::Panicked { actor, reply } = message;
        let name = format!("{} {:?}", actor.kind, actor.instance);
        let respawn = self.panics.record(&name, Time::now());
        if respawn {
            tracing::error!("respawning the {name} after a panic");
        } else {
            let seconds = PANIC_WINDOW.as_secs();
            _ = self
                .give_up
                .try_send(format!("the {name} panicked {MAX_PANICS} times in {seconds} s"));
        }
        _ = reply.send(respawn);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_repeated_panics_of_one_actor_end_the_process() {
        let (mut panics, mut now) = (Panics::default(), Time(0));
        for _ in 0..3 * MAX_PANICS {
            now = now + PANIC_WINDOW / 2;
            assert!(panics.record("rare", now));
        }
        let verdicts: Vec<bool> = (0..MAX_PANICS).map(|_| panics.record("often", now)).collect();
        assert_eq!(verdicts, [true, true, true, true, false]);
        assert!(panics.record("rare", now));
    }
}

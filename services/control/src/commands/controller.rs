//! A bridge's controllers, as `troupe show` reports them.

use std::fmt;

use serde::{Deserialize, Serialize};
use troupe_views::{ControllerState, ControllerStatus};
use troupe_vocabulary::time::Time;

use crate::table::age;

#[derive(Debug, Serialize, Deserialize)]
pub struct Controller {
    target: String,
    /// `trying`, `listening` or `connected`.
    state: String,
    /// How long it has been in that state.
    age_seconds: f64,
    peer: Option<String>,
    version: Option<String>,
    role: Option<String>,
    last_error: Option<String>,
}

impl Controller {
    pub fn new(status: &ControllerStatus, now: Time) -> Self {
        let (state, session) = match &status.state {
            ControllerState::Trying => ("trying", None),
            ControllerState::Listening => ("listening", None),
            ControllerState::Connected { peer, version, role } => {
                ("connected", Some((peer, version, role)))
            }
        };
        Self {
            target: status.target.to_string(),
            state: state.to_owned(),
            age_seconds: (now - status.since).as_secs_f64(),
            peer: session.map(|(peer, ..)| peer.clone()),
            version: session.map(|(_, version, _)| version.to_string()),
            role: session.map(|(.., role)| role.label().to_owned()),
            last_error: status.last_error.clone(),
        }
    }
}

impl fmt::Display for Controller {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "controller {}: {} for {}", self.target, self.state, age(self.age_seconds))?;
        let mut details = [&self.peer, &self.version, &self.role].into_iter().flatten();
        details.try_for_each(|detail| write!(out, ", {detail}"))?;
        self.last_error.iter().try_for_each(|error| write!(out, "; last error: {error}"))
    }
}

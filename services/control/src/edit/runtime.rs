//! The changes that were made by command and are not in the file.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use troupe_config::Config;

use super::change::{Change, Kind};

/// In the order in which they were made. It holds at most one removal and one addition for a name,
/// so it is bounded as a configuration is. Its serialised form is part of the saved state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuntimeChanges(Vec<Change>);

impl RuntimeChanges {
    /// Notes a change that took effect. One that is saved only cancels those that it supersedes.
    pub fn record(&mut self, change: Change, is_saved: bool) {
        let (is_bridge, name) = change.subject();
        let is_same = |earlier: &Change| earlier.subject() == (is_bridge, name);
        let mut is_news = !is_saved;
        if change.is_removal() {
            // What a command added was not in the file, or has a removal of its own before it.
            is_news &= !self.0.iter().any(is_same);
            self.0.retain(|earlier| {
                let is_inside = is_bridge && earlier.parent() == Some(name);
                earlier.is_removal() || !(is_same(earlier) || is_inside)
            });
        }
        if is_saved {
            self.0.retain(|earlier| !is_same(earlier));
        }
        if is_news {
            self.0.push(match change {
                // So that it is forgotten once the file lacks the name.
                Change::Remove { kind, name, .. } => {
                    Change::Remove { kind, name, if_exists: false }
                }
                addition => addition,
            });
        }
    }

    /// Makes the changes in a valid configuration, which stays valid: those that no longer fit it
    /// are forgotten. Without `keep_removals`, whatever it names stays in it.
    pub fn replay(&mut self, config: &mut Config, keep_removals: bool) {
        let mut changes = std::mem::take(&mut self.0);
        changes.retain(|change| keep_removals || !change.is_removal());
        self.keep_what_fits(&changes, config);
        for (_, name) in self.0.iter().filter(|change| change.is_removal()).map(Change::subject) {
            tracing::warn!(
                "{name:?} was removed by command and stays so; `troupe reload` brings it back"
            );
        }
    }

    /// Halves a batch that fails, since validating after each of thousands would take seconds.
    fn keep_what_fits(&mut self, changes: &[Change], config: &mut Config) {
        match (applied(changes, config.clone()), changes) {
            (Ok(changed), _) => {
                *config = changed;
                self.0.extend_from_slice(changes);
            }
            (Err(_), []) => {}
            (Err(error), [change]) => {
                let (_, name) = change.subject();
                tracing::warn!("forgetting a command's change to {name:?}: {error:#}");
            }
            (Err(_), _) => {
                let (first, second) = changes.split_at(changes.len() / 2);
                self.keep_what_fits(first, config);
                self.keep_what_fits(second, config);
            }
        }
    }
}

fn applied(changes: &[Change], mut config: Config) -> Result<Config> {
    changes.iter().try_for_each(|change| change.apply(&mut config))?;
    config.validate()?;
    Ok(config)
}

impl Change {
    /// Whether it is about a bridge, and the name. A bridge's own port has the bridge's.
    fn subject(&self) -> (bool, &str) {
        match self {
            Self::AddBridge { name, .. } => (true, name),
            Self::AddPort { name, .. } | Self::AddBond { name, .. } => (false, name),
            Self::Remove { kind, name, .. } => (*kind == Kind::Bridge, name),
        }
    }

    fn parent(&self) -> Option<&str> {
        match self {
            Self::AddPort { bridge, .. } | Self::AddBond { bridge, .. } => Some(bridge),
            Self::AddBridge { .. } | Self::Remove { .. } => None,
        }
    }

    fn is_removal(&self) -> bool {
        matches!(self, Self::Remove { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = r#"bridge = [{ name = "br0", port = [{ name = "p1" }] }]"#;

    /// Such as `+br1 +br1/p2 -p1!`, where `!` marks a change that is saved.
    fn recorded(commands: &str) -> RuntimeChanges {
        let mut changes = RuntimeChanges::default();
        for word in commands.split_whitespace() {
            let (name, settings) = (word[1..].trim_end_matches('!').to_owned(), Vec::new());
            let kind = if name.starts_with("br") { Kind::Bridge } else { Kind::Port };
            let change = match name.split_once('/') {
                _ if word.starts_with('-') => Change::Remove { kind, name, if_exists: true },
                Some((bridge, name)) => {
                    Change::AddPort { bridge: bridge.into(), name: name.into(), settings }
                }
                None => Change::AddBridge { name, settings },
            };
            changes.record(change, word.ends_with('!'));
        }
        changes
    }

    #[test]
    fn later_changes_cancel_earlier_ones() {
        for (commands, left) in [
            ("+br0/p2 -p2", ""),
            ("+br1 +br1/p2 +br0/p3 -br1", "+br0/p3"),
            ("+br0/p2 -br0", "-br0"),
            ("-p1 +br0/p1 -p1 +br0/p1 -p1", "-p1"),
            ("-p1 +br0/p1!", ""),
            ("-p1 +br0/p1 -p1!", ""),
        ] {
            assert_eq!(recorded(commands), recorded(left), "{commands}");
        }
        assert_eq!(recorded("-p1 +br0/p1").0.len(), 2);
    }

    #[test]
    fn a_replay_keeps_what_fits_the_file() {
        for (commands, keep_removals, ports, left) in [
            ("-p1 +br0/p2", true, "p2", "-p1 +br0/p2"),
            ("-p1 +br0/p2", false, "p1 p2", "+br0/p2"),
            ("+br0/p2 +br0/p1 -p9 +br9/p3 +br0/p4", true, "p1 p2 p4", "+br0/p2 +br0/p4"),
        ] {
            let (mut changes, mut config) = (recorded(commands), Config::from_toml(FILE).unwrap());
            changes.replay(&mut config, keep_removals);
            let names: Vec<_> = config.bridges[0].ports.iter().map(|port| &*port.name).collect();
            assert_eq!((&*names.join(" "), changes), (ports, recorded(left)), "{commands}");
        }
    }

    #[test]
    fn the_stored_form_is_stable() {
        let stored = r#"[{"remove":{"kind":"port","name":"p1","if_exists":false}},
            {"add_port":{"bridge":"br0","name":"p2","settings":[]}}]"#;
        assert_eq!(
            serde_json::from_str::<RuntimeChanges>(stored).unwrap(),
            recorded("-p1 +br0/p2")
        );
    }
}

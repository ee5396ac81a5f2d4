//! Each bridge names a datapath, and a daemon has one.

use troupe_config::{DatapathChoice, DatapathKind};

use crate::client::Row;

pub const TYPES: [&str; 2] = ["netdev", "system"];

/// For a bridge's `datapath_version`, from which the next daemon knows what this one used.
pub fn version(kind: DatapathKind) -> String {
    format!("troupe {} {}", env!("CARGO_PKG_VERSION"), kind.name())
}

#[derive(Debug, Default)]
pub struct WantedDatapaths {
    /// The names of the bridges that ask for each.
    kernel: Vec<String>,
    userspace: Vec<String>,
    was_userspace: bool,
}

impl WantedDatapaths {
    pub fn check(datapath_type: &str) -> Result<(), String> {
        match datapath_type {
            "" | "system" | "netdev" | "dummy" => Ok(()),
            other => Err(format!("datapath_type {other:.80?} is neither system nor netdev")),
        }
    }

    pub fn add(&mut self, bridge: &Row) {
        let is_system = matches!(bridge.text("datapath_type"), "" | "system");
        let list = if is_system { &mut self.kernel } else { &mut self.userspace };
        list.push(bridge.name().to_owned());
        self.was_userspace |=
            bridge.text("datapath_version").ends_with(DatapathKind::Userspace.name());
    }

    /// If bridges disagree, a restart keeps the datapath that they had.
    pub fn at_start(&self, configured: DatapathChoice) -> DatapathChoice {
        let is_wanted =
            !self.userspace.is_empty() && (self.kernel.is_empty() || self.was_userspace);
        match configured {
            DatapathChoice::Auto if is_wanted => DatapathChoice::Userspace,
            _ => configured,
        }
    }

    /// The bridges that run on another datapath than they ask for.
    pub fn unmet(&self, running: DatapathKind) -> &[String] {
        if running.ovs_type() == "netdev" { &self.kernel } else { &self.userspace }
    }

    /// The other datapath, if every bridge asks for it.
    pub fn instead_of(&self, running: DatapathKind) -> Option<DatapathChoice> {
        let unmet = self.unmet(running).len();
        let other =
            DatapathKind::ALL.into_iter().find(|it| it.ovs_type() != running.ovs_type())?.choice();
        (unmet > 0 && unmet == self.kernel.len() + self.userspace.len()).then_some(other)
    }
}

#[cfg(test)]
mod tests {
    use DatapathChoice::*;

    use super::*;

    fn requested(kernel: usize, userspace: usize, was_userspace: bool) -> WantedDatapaths {
        let names = |count| vec![String::new(); count];
        WantedDatapaths { kernel: names(kernel), userspace: names(userspace), was_userspace }
    }

    #[test]
    fn the_datapath_changes_only_when_no_bridge_wants_it() {
        assert_eq!(requested(0, 1, false).instead_of(DatapathKind::Kernel), Some(Userspace));
        assert_eq!(requested(2, 0, true).instead_of(DatapathKind::Userspace), Some(Kernel));
        for running in DatapathKind::ALL {
            assert_eq!(requested(1, 1, false).instead_of(running), None);
            assert_eq!(requested(0, 0, false).instead_of(running), None);
        }
    }

    #[test]
    fn a_start_follows_the_operator_then_the_bridges_then_the_last_run() {
        assert_eq!(requested(0, 1, false).at_start(Kernel), Kernel);
        assert_eq!(requested(0, 1, false).at_start(Auto), Userspace);
        assert_eq!(requested(1, 0, true).at_start(Auto), Auto);
        assert_eq!(requested(1, 1, false).at_start(Auto), Auto);
        assert_eq!(requested(1, 1, true).at_start(Auto), Userspace);
    }
}

//! Where the desired state comes from.

use std::path::PathBuf;

use anyhow::Result;
use troupe_config::{Config, ControllerTarget, Overrides};

pub enum Source {
    File { path: PathBuf, overrides: Overrides },
    Flags { interfaces: Vec<String>, controllers: Vec<ControllerTarget>, overrides: Overrides },
}

impl Source {
    pub fn load(&self) -> Result<Config> {
        Ok(match self {
            Self::File { path, overrides } => troupe_config::load(path, overrides)?,
            Self::Flags { interfaces, controllers, overrides } => {
                Config::from_interfaces(interfaces, controllers, overrides)?
            }
        })
    }

    pub fn file(&self) -> Option<PathBuf> {
        match self {
            Self::File { path, .. } => std::path::absolute(path).ok(),
            Self::Flags { .. } => None,
        }
    }

    /// A file leaves the state of its devices to the host's network setup; `-i` is for trying
    /// things out, where a device that stays down would only surprise.
    pub fn devices_to_bring_up(&self) -> &[String] {
        match self {
            Self::File { .. } => &[],
            Self::Flags { interfaces, .. } => interfaces,
        }
    }
}

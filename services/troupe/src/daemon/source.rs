//! Where the desired state comes from.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use troupe_config::{Config, ControllerTarget, Overrides};
use troupe_ovsdb::Remote;

pub enum Source {
    File {
        path: PathBuf,
        overrides: Overrides,
    },
    Flags {
        interfaces: Vec<String>,
        controllers: Vec<ControllerTarget>,
        overrides: Overrides,
    },
    /// The file, if there is one, has what the database lacks.
    Database {
        remote: Remote,
        path: Option<PathBuf>,
        overrides: Overrides,
    },
}

impl Source {
    pub fn load(&self) -> Result<Config> {
        Ok(match self {
            Self::File { path, overrides } => troupe_config::load(path, overrides)?,
            Self::Flags { interfaces, controllers, overrides } => {
                Config::from_interfaces(interfaces, controllers, overrides)?
            }
            Self::Database { path, overrides, .. } => {
                let default_run_dir = Some(troupe_ovsdb::stock_run_dir());
                let overrides = Overrides { default_run_dir, ..overrides.clone() };
                let config = match path {
                    Some(path) => troupe_config::load(path, &overrides)?,
                    None => Config::without_file(Vec::new(), &overrides)?,
                };
                ensure!(
                    config.bridges.is_empty(),
                    "with --ovsdb the bridges come from the database; remove each [[bridge]] from the file"
                );
                config
            }
        })
    }

    pub fn load_again(&self) -> Result<Config> {
        let has_file = matches!(self, Self::File { .. } | Self::Database { path: Some(_), .. });
        ensure!(has_file, "there is no file to reload: this daemon was started without --config");
        self.load()
    }

    pub fn database(&self) -> Option<&Remote> {
        if let Self::Database { remote, .. } = self { Some(remote) } else { None }
    }

    /// Where `--save` writes.
    pub fn file(&self) -> Option<PathBuf> {
        match self {
            Self::File { path, .. } => std::path::absolute(path).ok(),
            Self::Flags { .. } | Self::Database { .. } => None,
        }
    }

    /// A file leaves the state of its devices to the host's network setup; `-i` is for trying
    /// things out, where a device that stays down would only surprise.
    pub fn devices_to_bring_up(&self) -> &[String] {
        match self {
            Self::File { .. } | Self::Database { .. } => &[],
            Self::Flags { interfaces, .. } => interfaces,
        }
    }
}

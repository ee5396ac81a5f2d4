//! Adding and removing bridges, ports and bonds, in the daemon and in its file.

mod change;
mod document;
mod file;
mod runtime;
mod settings;

use std::path::Path;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};

pub use change::{Change, ChangeRequest, ConfigFile};
pub use runtime::RuntimeChanges;

use crate::client::Client;
use crate::table::printable;
use change::Kind;
use file::PendingSave;

#[derive(Debug, Subcommand)]
pub enum Edit {
    /// Add a bridge
    AddBridge {
        /// The name of the bridge, and of its own internal port
        name: String,
        #[command(flatten)]
        options: AddOptions,
    },
    /// Remove a bridge with its ports
    DelBridge(Removal),
    /// Add a port to a bridge
    AddPort {
        /// The bridge that gets the port
        bridge: String,
        /// The name of the port and its device
        name: String,
        #[command(flatten)]
        options: AddOptions,
    },
    /// Remove a port or a bond
    #[command(allow_missing_positional = true)]
    DelPort(PortRemoval),
    /// Add a bond to a bridge
    AddBond {
        /// The bridge that gets the bond
        bridge: String,
        /// The name of the bond
        name: String,
        /// Devices, then keys as in the configuration file, such as mode=balance-slb
        #[arg(required = true, value_name = "MEMBER|KEY=VALUE")]
        words: Vec<String>,
        #[command(flatten)]
        save: Save,
    },
    /// Remove a bond
    #[command(allow_missing_positional = true)]
    DelBond(PortRemoval),
}

#[derive(Debug, Args)]
pub struct AddOptions {
    /// Keys as in the configuration file; commas separate the items of a list
    #[arg(value_name = "KEY=VALUE")]
    settings: Vec<String>,
    #[command(flatten)]
    save: Save,
}

#[derive(Debug, Args)]
pub struct Removal {
    /// What to remove
    name: String,
    /// Succeed if there is nothing of that name
    #[arg(long)]
    if_exists: bool,
    #[command(flatten)]
    save: Save,
}

#[derive(Debug, Args)]
pub struct PortRemoval {
    /// Refuse unless it is on this bridge
    bridge: Option<String>,
    #[command(flatten)]
    removal: Removal,
}

#[derive(Debug, Args)]
pub struct Save {
    /// Make the same change in the daemon's configuration file
    #[arg(long)]
    save: bool,
}

impl Edit {
    /// With `--save`, either the daemon and the file both change or neither does. The CLI writes
    /// the file, so that the daemon needs no right to.
    pub fn run(self, run_dir: &Path) -> Result<()> {
        let on_bridge = match &self {
            Self::DelPort(it) | Self::DelBond(it) => it.bridge.clone(),
            _ => None,
        };
        let (change, Save { save }) = self.into_change();
        let pending = save.then(|| {
            let path = Client::connect(run_dir)?.ask(&ConfigFile {})?.path.context(
                "the daemon has no configuration file; leave out --save, or run it with --config",
            )?;
            PendingSave::prepare(&path, &change)
                .with_context(|| format!("nothing was changed: cannot save to {path:?}"))
        });
        let pending = pending.transpose()?;
        let request = ChangeRequest { change, is_saved: save, on_bridge };
        let changed = Client::connect(run_dir)?.ask(&request)?;
        let saved = pending.map_or(Ok(()), PendingSave::commit);
        saved.context("the change is in effect but not saved")?;
        // A port may be added before its device exists, but the name may also be a slip.
        for interface in changed.interfaces {
            if let Some(error) = interface.error {
                eprintln!("troupe: warning: {:?}: {}", interface.name, printable(&error));
            }
        }
        Ok(())
    }

    fn into_change(self) -> (Change, Save) {
        let remove = |kind, Removal { name, if_exists, save }| {
            (Change::Remove { kind, name, if_exists }, save)
        };
        match self {
            Self::AddBridge { name, options: AddOptions { settings, save } } => {
                (Change::AddBridge { name, settings }, save)
            }
            Self::AddPort { bridge, name, options: AddOptions { settings, save } } => {
                (Change::AddPort { bridge, name, settings }, save)
            }
            Self::AddBond { bridge, name, words, save } => {
                let (settings, members) = words.into_iter().partition(|word| word.contains('='));
                (Change::AddBond { bridge, name, members, settings }, save)
            }
            Self::DelBridge(removal) => remove(Kind::Bridge, removal),
            Self::DelPort(it) => remove(Kind::Port, it.removal),
            Self::DelBond(it) => remove(Kind::Bond, it.removal),
        }
    }
}

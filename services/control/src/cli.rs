//! The subcommands that talk to a running daemon.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;

use anyhow::Result;
use clap::{Args, Subcommand};

use crate::client::Client;
use crate::commands::{Query, actors, drops, fdb, flows, process, show};

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Show the bridges, their ports and their traffic
    Show(Printed<show::Show>),
    /// Show or flush the MAC tables
    Fdb(Printed<fdb::Fdb>),
    /// Show the flows that the datapath has cached
    Flows(Printed<flows::Flows>),
    /// Show where and why frames were dropped, with an example of each
    Drops(Printed<drops::Drops>),
    /// Show the actors and their mailboxes
    Actors(Printed<actors::Actors>),
    /// Show or set how much the daemon logs
    LogLevel(Printed<process::LogLevel>),
    /// Apply the configuration file again, as SIGHUP does
    Reload(Printed<process::Reload>),
}

#[derive(Debug, Args)]
pub struct Printed<Q: Args> {
    #[command(flatten)]
    query: Q,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl<Q: Args + Query> Printed<Q> {
    fn run(&self, run_dir: &Path) -> Result<()> {
        let report = Client::connect(run_dir)?.ask(&self.query)?;
        let mut out = BufWriter::new(std::io::stdout().lock());
        if self.json {
            writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?;
        } else {
            write!(out, "{report}")?;
        }
        Ok(out.flush()?)
    }
}

/// `_cli` is the whole command line's definition, for completions and man pages.
pub fn run(command: Command, run_dir: &Path, _cli: clap::Command) -> Result<()> {
    let outcome = match command {
        Command::Show(command) => command.run(run_dir),
        Command::Fdb(command) => command.run(run_dir),
        Command::Flows(command) => command.run(run_dir),
        Command::Drops(command) => command.run(run_dir),
        Command::Actors(command) => command.run(run_dir),
        Command::LogLevel(command) => command.run(run_dir),
        Command::Reload(command) => command.run(run_dir),
    };
    // A reader such as `head` may leave once it has seen enough.
    outcome.or_else(|error| match error.downcast_ref::<std::io::Error>() {
        Some(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        _ => Err(error),
    })
}

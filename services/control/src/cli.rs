//! The subcommands that talk to a running daemon.

use std::fmt::Display;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};

use crate::capture::Capture;
use crate::client::Client;
use crate::commands::{
    Query, actors, bond, drops, export, fdb, flows, lacp, mdb, mirrors, process, rules, show, stp,
    trace,
};
use crate::edit::Edit;
use crate::top::Top;

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Show the bridges, their ports and their traffic
    Show(Printed<show::Show>),
    #[command(flatten)]
    Edit(Edit),
    /// Show or flush the MAC tables
    Fdb(Printed<fdb::Fdb>),
    /// Show the multicast groups, their listeners and the routers
    Mdb(Printed<mdb::Mdb>),
    /// Show the bonds and their members, or change a member
    Bond(Printed<bond::Bonds>),
    /// Show the state of LACP at both ends of each member
    Lacp(Printed<lacp::Lacp>),
    /// Show the spanning trees, and the role and state of each port
    Stp(Printed<stp::Stp>),
    /// Show the mirrors and what they have copied
    Mirrors(Printed<mirrors::Mirrors>),
    /// Show what sFlow, NetFlow and IPFIX have sent to their collectors
    Export(Printed<export::Exports>),
    /// Show the OpenFlow rules
    Rules(Printed<rules::Rules>),
    /// Show the flows that the datapath has cached
    Flows(Printed<flows::Flows>),
    /// Show where and why frames were dropped, with an example of each
    Drops(Printed<drops::Drops>),
    /// Explain what the switch would do with a frame, without doing it
    Trace(Printed<trace::Trace>),
    /// Watch ports, bonds, upcalls and mailboxes; q leaves
    Top(Top),
    /// Write the frames that cross a port as pcap, for Wireshark
    Capture(Capture),
    /// Show the actors and their mailboxes
    Actors(Printed<actors::Actors>),
    /// Show or set how much the daemon logs
    LogLevel(Printed<process::LogLevel>),
    /// Apply the configuration file again, as SIGHUP does
    Reload(Printed<process::Reload>),
    /// Print a shell's completion script
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command
    Man {
        /// Where to put them; it is created if need be
        dir: PathBuf,
    },
}

#[derive(Debug, Args)]
pub struct Printed<Q: Args> {
    #[command(flatten)]
    query: Q,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl<Q: Args + Query<Report: Display>> Printed<Q> {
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

/// `cli` is the whole command line's definition, for completions and man pages.
pub fn run(command: Command, run_dir: &Path, mut cli: clap::Command) -> Result<()> {
    let outcome = match command {
        Command::Show(command) => command.run(run_dir),
        Command::Edit(command) => command.run(run_dir),
        Command::Bond(command) => command.run(run_dir),
        Command::Lacp(command) => command.run(run_dir),
        Command::Top(command) => command.run(run_dir),
        Command::Capture(command) => command.run(run_dir),
        Command::Stp(command) => command.run(run_dir),
        Command::Mirrors(command) => command.run(run_dir),
        Command::Export(command) => command.run(run_dir),
        Command::Rules(command) => command.run(run_dir),
        Command::Trace(command) => command.run(run_dir),
        Command::Fdb(command) => command.run(run_dir),
        Command::Mdb(command) => command.run(run_dir),
        Command::Flows(command) => command.run(run_dir),
        Command::Drops(command) => command.run(run_dir),
        Command::Actors(command) => command.run(run_dir),
        Command::LogLevel(command) => command.run(run_dir),
        Command::Reload(command) => command.run(run_dir),
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut cli, "troupe", &mut script);
            std::io::stdout().write_all(&script).map_err(Into::into)
        }
        Command::Man { dir } => std::fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(cli, &dir))
            .with_context(|| format!("cannot write the man pages to {dir:?}")),
    };
    // A reader such as `head` may leave once it has seen enough.
    outcome.or_else(|error| match error.downcast_ref::<std::io::Error>() {
        Some(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        _ => Err(error),
    })
}

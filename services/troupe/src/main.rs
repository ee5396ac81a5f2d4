//! The `troupe` command: the daemon, and the client for a running one.

mod daemon;
mod import;
mod logging;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;
use troupe_config::{ControllerTarget, DaemonSettings, DatapathChoice, Overrides};
use troupe_ovsdb::Remote;

use daemon::Source;

/// A Linux virtual switch built from cooperating actors.
#[derive(Parser)]
#[command(name = "troupe", version)]
struct Cli {
    /// The daemon's folder for sockets and saved state [default: $TROUPE_RUN_DIR, /run/troupe, or with --ovsdb Open vSwitch's]
    #[arg(long, global = true, value_name = "DIR")]
    run_dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the switch in the foreground
    ///
    /// SIGHUP reloads the file. SIGTERM leaves the datapath and the saved state for a restart.
    /// SIGINT (Ctrl-C) removes everything from the host.
    Run(RunArgs),
    /// Check a configuration file, and touch nothing
    Check {
        file: PathBuf,
        #[command(flatten)]
        set: Assignments,
    },
    /// Print the configuration file that is equivalent to an Open vSwitch database
    Import {
        /// The socket of ovsdb-server
        #[arg(long, value_name = "SOCKET")]
        ovsdb: Remote,
    },
    /// Remove all that a stopped daemon has left on the host
    Cleanup,
    /// Show the switch at work between hosts in private namespaces
    Demo,
    #[command(flatten)]
    Control(troupe_control::Command),
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("source").required(true).multiple(true).args(["config", "interfaces", "ovsdb"]))]
struct RunArgs {
    /// A TOML configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Take ovs-vswitchd's place: the bridges come from this ovsdb-server, and not from the file
    #[arg(long, value_name = "unix:SOCKET")]
    ovsdb: Option<Remote>,
    /// Instead of a file: bring this device up and put it on the bridge br0 (repeatable)
    #[arg(short, long = "interface", value_name = "DEVICE", conflicts_with_all = ["config", "ovsdb"])]
    interfaces: Vec<String>,
    /// With -i: an OpenFlow controller, such as tcp:127.0.0.1:6653 (repeatable)
    #[arg(short, long = "controller", value_name = "TARGET", conflicts_with_all = ["config", "ovsdb"])]
    controllers: Vec<ControllerTarget>,
    /// auto, kernel or userspace; overrides the file
    #[arg(long)]
    datapath: Option<DatapathChoice>,
    #[command(flatten)]
    set: Assignments,
    /// off, error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

#[derive(Args)]
struct Assignments {
    /// Overrides a key of the file and its TROUPE_ variable, as in daemon.flow_limit=1000 (repeatable)
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE")]
    assignments: Vec<String>,
}

impl Assignments {
    fn into_overrides(
        self,
        run_dir: Option<PathBuf>,
        datapath: Option<DatapathChoice>,
    ) -> Overrides {
        let (variables, assignments) = (std::env::vars_os().collect(), self.assignments);
        Overrides { default_run_dir: None, variables, run_dir, datapath, assignments }
    }
}

/// The variable's, or else troupe's own, unless only Open vSwitch's has a daemon of ours in it, or has had one.
fn usual_run_dir() -> PathBuf {
    if let Some(folder) = std::env::var_os("TROUPE_RUN_DIR").filter(|it| !it.is_empty()) {
        return folder.into();
    }
    let folders = [DaemonSettings::default().run_dir, troupe_ovsdb::stock_run_dir()];
    let holding = |name| folders.iter().find(|folder| folder.join(name).exists());
    holding("troupe.ctl").or_else(|| holding("state")).unwrap_or(&folders[0]).clone()
}

fn run(Cli { run_dir, command }: Cli) -> Result<()> {
    let chosen_run_dir = || run_dir.clone().unwrap_or_else(usual_run_dir);
    match command {
        Command::Run(RunArgs {
            config,
            ovsdb,
            interfaces,
            controllers,
            datapath,
            set,
            log_level,
        }) => {
            logging::install(log_level);
            let overrides = set.into_overrides(run_dir, datapath);
            overrides.warnings().for_each(|warning| tracing::warn!("{warning}"));
            daemon::run(match (ovsdb, config) {
                (Some(remote), path) => Source::Database { remote, path, overrides },
                (None, Some(path)) => Source::File { path, overrides },
                (None, None) => Source::Flags { interfaces, controllers, overrides },
            })
        }
        Command::Check { file, set } => {
            let overrides = set.into_overrides(run_dir, None);
            overrides.warnings().for_each(|warning| eprintln!("troupe: {warning}"));
            troupe_config::load(&file, &overrides)?;
            println!("{}: valid", file.display());
            Ok(())
        }
        Command::Import { ovsdb } => import::run(&ovsdb),
        Command::Cleanup => daemon::cleanup(&chosen_run_dir()),
        Command::Demo => troupe_demo::run(),
        Command::Control(command) => {
            troupe_control::run(command, &chosen_run_dir(), Cli::command())
        }
    }
}

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("troupe: {error:#}");
            ExitCode::FAILURE
        }
    }
}

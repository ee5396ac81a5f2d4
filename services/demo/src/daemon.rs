//! The real daemon and the real command line, as child processes.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid, getppid};

use crate::PATIENCE;

/// In the private `/run`, like the default run directory.
const CONFIG_PATH: &str = "/run/troupe-demo.toml";

pub struct Daemon {
    process: Child,
    lines: Receiver<String>,
    log: String,
}

/// This program, told nothing about any other daemon.
fn troupe() -> Command {
    // The private /run may hide it, or its folder be closed to this user.
    let path = std::env::current_exe().ok().filter(|path| path.exists());
    let mut command = Command::new(path.unwrap_or_else(|| "/proc/self/exe".into()));
    command.env_remove("TROUPE_RUN_DIR").env_remove("NOTIFY_SOCKET").stdin(Stdio::null());
    command
}

#[allow(unsafe_code)]
fn end_with_this_process(command: &mut Command) {
    let parent = getpid();
    let bind = move || {
        set_pdeathsig(Signal::SIGKILL)?;
        if getppid() == parent { Ok(()) } else { Err(std::io::ErrorKind::Interrupted.into()) }
    };
    // SAFETY: between fork and exec, the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(bind) };
}

impl Daemon {
    /// Returns once the daemon is ready.
    pub fn start(config: &str) -> Result<Self> {
        std::fs::write(CONFIG_PATH, config).context("cannot write the demo's configuration")?;
        let mut command = troupe();
        command.args(["run", "--config", CONFIG_PATH]).stderr(Stdio::piped());
        end_with_this_process(&mut command);
        let mut process = command.spawn().context("cannot start the daemon")?;
        let stderr = BufReader::new(process.stderr.take().context("the daemon has no log")?);
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            stderr.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let mut daemon = Self { process, lines, log: String::new() };
        let is_ready =
            |line: &str| line.split(|c: char| !c.is_alphabetic()).any(|it| it == "ready");
        if !daemon.read_log_until(is_ready) {
            bail!("the daemon did not become ready. Its log:\n{}", daemon.log);
        }
        Ok(daemon)
    }

    /// Returns false if the log ends, or patience runs out, first.
    fn read_log_until(&mut self, is_wanted: impl Fn(&str) -> bool) -> bool {
        let started = Instant::now();
        while let Ok(line) = self.lines.recv_timeout(PATIENCE.saturating_sub(started.elapsed())) {
            self.log.extend([&line, "\n"]);
            if is_wanted(&line) {
                return true;
            }
        }
        false
    }

    /// What `troupe` prints with these arguments.
    pub fn command(&self, arguments: &[&str]) -> Result<String> {
        let output = troupe().args(arguments).output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "`troupe {}` failed: {complaint}", arguments.join(" "));
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    pub fn json(&self, command: &str) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.command(&[command, "--json"])?)?)
    }

    /// Returns the daemon's log.
    pub fn stop(mut self) -> Result<String> {
        kill(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGINT)?;
        self.read_log_until(|_| false);
        // Its log ends when it does. This is for a daemon that is stuck.
        self.process.kill()?;
        let status = self.process.wait()?;
        ensure!(status.success(), "the daemon ended with {status}:\n{}", self.log);
        Ok(self.log)
    }
}

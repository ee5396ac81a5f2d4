//! The process's side of following Open vSwitch's database.

use std::os::unix::process::CommandExt;
use std::pin::pin;
use std::process::Command;

use anyhow::{Error, Result, anyhow};
use troupe_control::ControlSocket;
use troupe_ovsdb::{DaemonRequest, Remote, Start};

use super::requests::{Request, Requests};

pub const USE_VSCTL: &str =
    "this daemon takes its bridges from Open vSwitch's database; change them with ovs-vsctl";

/// Waits until the database has been read. `None` if told to exit first.
pub async fn first_reading(
    requests: &mut Requests,
    socket: &ControlSocket,
    remote: &Remote,
) -> Result<Option<Start>> {
    let why = format!("the daemon is waiting for the database at {remote}, or for its lock");
    let mut refusing = pin!(socket.refuse_all(&why));
    loop {
        tokio::select! {
            Err(error) = &mut refusing => return Err(error),
            request = requests.next() => match request {
                Request::DaemonRequest(DaemonRequest::Start(start)) => return Ok(Some(*start)),
                Request::Exit { .. } => return Ok(None),
                _ => tracing::warn!("not reloaded: {why}"),
            },
        }
    }
}

/// Replaces this process with a new daemon of the same pid, or returns why it could not.
pub fn start_again() -> Error {
    let mut arguments = std::env::args_os();
    // The file is gone after an upgrade.
    let program = std::env::current_exe().ok().filter(|path| path.exists());
    let mut command = Command::new(program.unwrap_or_else(|| "/proc/self/exe".into()));
    let error = command.arg0(arguments.next().unwrap_or_default()).args(arguments).exec();
    anyhow!("cannot start again on the other datapath: {error}")
}

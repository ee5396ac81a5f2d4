//! The socket file.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::AsyncWriteExt;

use crate::rpc::{Response, read_request};

/// `sun_path`, less its terminator.
const MAX_PATH_BYTES: usize = 107;
const BACKLOG: i32 = 128;
/// Clients are refused one at a time, so none may take long.
const REFUSAL_LIMIT: Duration = Duration::from_secs(1);

pub fn path_in(run_dir: &Path) -> Result<PathBuf> {
    let path = run_dir.join("troupe.ctl");
    let length = path.as_os_str().len();
    ensure!(
        length <= MAX_PATH_BYTES,
        "the control socket's path {path:?} has {length} bytes and Linux allows {MAX_PATH_BYTES}; \
         choose a shorter run directory"
    );
    Ok(path)
}

/// `RUN_DIR/troupe.ctl`, which is removed when this is dropped. Clients wait until it is served.
#[derive(Debug)]
pub struct ControlSocket {
    path: PathBuf,
    pub(crate) listener: UnixListener,
}

impl ControlSocket {
    /// Replaces a socket that a dead daemon left behind.
    pub fn bind(run_dir: &Path) -> Result<Self> {
        let path = path_in(run_dir)?;
        match UnixStream::connect(&path) {
            Ok(_) => bail!("another daemon serves {path:?}; stop it, or use another run directory"),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                _ = std::fs::remove_file(&path);
            }
            Err(_) => {}
        }
        let listener = listen(&path).with_context(|| format!("cannot create {path:?}"))?;
        Ok(Self { path, listener })
    }

    /// Answers every request with this error, for a daemon that may take long to start.
    pub async fn refuse_all(&self, why: &str) -> Result<Infallible> {
        let listener = tokio::net::UnixListener::from_std(self.listener.try_clone()?)?;
        loop {
            let Ok((mut client, _)) = listener.accept().await else {
                tokio::time::sleep(REFUSAL_LIMIT).await;
                continue;
            };
            let refusal = async {
                let request = read_request(&mut client, &mut Vec::new()).await.ok()??;
                let response = Response::new(request.id, Err(anyhow!("{why}")));
                client.write_all(&serde_json::to_vec(&response).ok()?).await.ok()
            };
            _ = tokio::time::timeout(REFUSAL_LIMIT, refusal).await;
        }
    }
}

fn listen(path: &Path) -> std::io::Result<UnixListener> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    // The file takes the socket's mode, so it is never open to others, not even for a moment.
    fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
    socket.bind(&SockAddr::unix(path)?)?;
    socket.listen(BACKLOG)?;
    Ok(OwnedFd::from(socket).into())
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.path);
    }
}

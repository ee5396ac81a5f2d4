//! The socket file.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio::io::AsyncWriteExt;
use troupe_runtime::socket_file::{SocketFile, is_socket};

use crate::rpc::{Response, read_request};

/// `sun_path`, less its terminator.
const MAX_PATH_BYTES: usize = 107;
/// Other clients wait behind one that is being refused, so none may take long.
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
    pub(crate) listener: UnixListener,
    _file: SocketFile,
}

impl ControlSocket {
    /// Replaces a socket that a dead daemon left behind.
    pub fn bind(run_dir: &Path) -> Result<Self> {
        let path = path_in(run_dir)?;
        match SocketFile::listen(&path) {
            Ok((listener, file)) => Ok(Self { listener, _file: file }),
            Err(error) if error.kind() == ErrorKind::AddrInUse && is_socket(&path) => {
                bail!("another daemon serves {path:?}; stop it, or use another run directory")
            }
            Err(error) => Err(error).with_context(|| format!("cannot create {path:?}")),
        }
    }

    /// Answers every request with this error, for a daemon that may take long to start.
    pub async fn refuse_all(&self, why: &str) -> Result<Infallible> {
        let listener = tokio::net::UnixListener::from_std(self.listener.try_clone()?)?;
        loop {
            match listener.accept().await {
                Ok((client, _)) => refuse(client, why).await,
                Err(_) => tokio::time::sleep(REFUSAL_LIMIT).await,
            }
        }
    }
}

/// Waits for the client's request first: `ovs-appctl` cannot read an answer from a socket that was
/// closed before it wrote.
pub(crate) async fn refuse(mut client: tokio::net::UnixStream, why: &str) {
    let refusal = async {
        let request = read_request(&mut client, &mut Vec::new()).await.ok()??;
        let response = Response::new(request.id, Err(anyhow!("{why}")));
        client.write_all(&serde_json::to_vec(&response).ok()?).await.ok()
    };
    _ = tokio::time::timeout(REFUSAL_LIMIT, refusal).await;
}

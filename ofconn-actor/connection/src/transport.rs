//! Sockets: calling, listening, and handing a connected one to another thread.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net as unix;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::sys::stat::{Mode, fchmod};
use rustls::pki_types::ServerName;
use socket2::{Domain, SockAddr, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use troupe_config::SslSettings;

use crate::tls::Credentials;

const LISTEN_BACKLOG: i32 = 1024;

pub trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<S: AsyncRead + AsyncWrite + Unpin> Stream for S {}

#[derive(Clone, Debug)]
pub enum Security {
    Plain,
    TlsClient { host: String },
    TlsServer,
}

/// Connected, and not yet bound to a thread.
#[derive(Debug)]
pub enum Socket {
    Tcp(std::net::TcpStream, Security),
    Unix(unix::UnixStream),
}

impl Socket {
    pub async fn call_tcp(host: &str, port: u16, security: Security) -> io::Result<Self> {
        let stream = TcpStream::connect((host, port)).await?;
        // On loopback, a call to a port that nobody listens on can be answered by itself.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        Ok(Self::Tcp(stream.into_std()?, security))
    }

    pub async fn call_unix(path: &Path) -> io::Result<Self> {
        UnixStream::connect(path).await?.into_std().map(Self::Unix)
    }

    pub fn is_tcp(&self) -> bool {
        matches!(self, Self::Tcp(..))
    }

    pub fn peer(&self) -> String {
        match self {
            Self::Tcp(stream, _) => {
                stream.peer_addr().map_or("unknown".into(), |at| at.to_string())
            }
            Self::Unix(_) => "local".into(),
        }
    }

    /// Binds it to this thread, and shakes hands if it is to carry TLS.
    pub async fn open(self, ssl: Option<Arc<SslSettings>>) -> io::Result<Box<dyn Stream>> {
        let (stream, security) = match self {
            Self::Unix(stream) => return Ok(Box::new(UnixStream::from_std(stream)?)),
            Self::Tcp(stream, security) => (TcpStream::from_std(stream)?, security),
        };
        stream.set_nodelay(true)?;
        let credentials = || Credentials::read(ssl.as_deref());
        Ok(match security {
            Security::Plain => Box::new(stream),
            Security::TlsServer => Box::new(credentials()?.acceptor()?.accept(stream).await?),
            Security::TlsClient { host } => {
                let name = ServerName::try_from(host).map_err(io::Error::other)?;
                Box::new(credentials()?.connector()?.connect(name, stream).await?)
            }
        })
    }
}

#[derive(Debug)]
pub enum Listener {
    Tcp(TcpListener, Security),
    Unix(UnixListener),
}

/// Removes a Unix socket's file when it is dropped.
#[derive(Debug)]
pub struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.0);
    }
}

impl Listener {
    pub fn tcp(address: SocketAddr, security: Security) -> io::Result<Self> {
        let socket =
            socket2::Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(LISTEN_BACKLOG)?;
        Ok(Self::Tcp(TcpListener::from_std(socket.into())?, security))
    }

    /// Only our own user can connect. Replaces a socket that nobody listens on, but no other file.
    pub fn unix(path: &Path) -> io::Result<(Self, SocketFile)> {
        let new_socket = || socket2::Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None);
        let address = SockAddr::unix(path)?;
        let is_stale = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket())
            && new_socket()?
                .connect(&address)
                .is_err_and(|e| e.kind() == ErrorKind::ConnectionRefused);
        if is_stale {
            std::fs::remove_file(path)?;
        }
        let socket = new_socket()?;
        // The file takes its mode from the socket, so it is never open to others.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&address)?;
        let file = SocketFile(path.to_owned());
        socket.listen(LISTEN_BACKLOG)?;
        Ok((Self::Unix(UnixListener::from_std(socket.into())?), file))
    }

    pub async fn accept(&self) -> io::Result<Socket> {
        Ok(match self {
            Self::Tcp(listener, security) => {
                Socket::Tcp(listener.accept().await?.0.into_std()?, security.clone())
            }
            Self::Unix(listener) => Socket::Unix(listener.accept().await?.0.into_std()?),
        })
    }
}

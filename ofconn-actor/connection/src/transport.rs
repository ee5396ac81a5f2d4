//! Sockets: connecting, listening, and handing a connected one to another thread.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::net as unix;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use socket2::{Domain, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio_rustls::TlsStream;
use troupe_config::SslSettings;
use troupe_runtime::socket_file::SocketFile;

use crate::tls::{self, Credentials};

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
    pub async fn connect_tcp(host: &str, port: u16, security: Security) -> io::Result<Self> {
        let stream = TcpStream::connect((host, port)).await?;
        // On loopback, a connection to a port that nobody listens on can be answered by itself.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        Ok(Self::Tcp(stream.into_std()?, security))
    }

    pub async fn connect_unix(path: &Path) -> io::Result<Self> {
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
        let stream: TlsStream<_> = match security {
            Security::Plain => return Ok(Box::new(stream)),
            Security::TlsServer => credentials()?.acceptor()?.accept(stream).await?.into(),
            Security::TlsClient { host } => {
                let name = ServerName::try_from(host).map_err(io::Error::other)?;
                credentials()?.connector()?.connect(name, stream).await?.into()
            }
        };
        tls::check_name(stream.get_ref().1, ssl.as_deref())?;
        Ok(Box::new(stream))
    }
}

#[derive(Debug)]
pub enum Listener {
    Tcp(TcpListener, Security),
    Unix(UnixListener),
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

    pub fn unix(path: &Path) -> io::Result<(Self, SocketFile)> {
        let (listener, file) = SocketFile::listen(path)?;
        Ok((Self::Unix(UnixListener::from_std(listener)?), file))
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

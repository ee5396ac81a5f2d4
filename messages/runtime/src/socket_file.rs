//! Unix sockets that only the daemon's user can open.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};

const BACKLOG: i32 = 1024;

/// Removes a socket's file when it is dropped.
#[derive(Debug)]
pub struct SocketFile {
    path: PathBuf,
    /// Tells it from a file that another program has since put in its place.
    inode: Option<(u64, u64)>,
}

impl SocketFile {
    /// Replaces a socket that nobody listens on, but no other file. The listener does not block.
    pub fn listen(path: &Path) -> io::Result<(UnixListener, Self)> {
        let address = SockAddr::unix(path)?;
        if is_stale(path) {
            std::fs::remove_file(path)?;
        }
        let socket = new_socket()?;
        // The file takes the socket's mode, so it is never open to others, not even for a moment.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&address)?;
        let file = Self { path: path.to_owned(), inode: inode_of(path) };
        socket.listen(BACKLOG)?;
        Ok((OwnedFd::from(socket).into(), file))
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if is_socket(&self.path) && inode_of(&self.path) == self.inode {
            _ = std::fs::remove_file(&self.path);
        }
    }
}

fn inode_of(path: &Path) -> Option<(u64, u64)> {
    path.symlink_metadata().ok().map(|file| (file.dev(), file.ino()))
}

fn new_socket() -> io::Result<Socket> {
    Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)
}

/// Whether the file is a socket that nobody listens on.
pub fn is_stale(path: &Path) -> bool {
    let connect = || new_socket()?.connect(&SockAddr::unix(path)?);
    is_socket(path) && connect().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
}

pub fn is_socket(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket())
}

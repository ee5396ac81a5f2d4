//! Keeps two daemons from using one device, or the names that come from one run directory.
//!
//! A claim is a listening socket in the abstract namespace. Like a device, it belongs to a network
//! namespace. The kernel frees it however its process ends, and tells others who has it.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::sys::socket::{getsockopt, sockopt};
use socket2::{Domain, SockAddr, Socket, Type};

/// Each refused attempt takes a place. Those after this many are not told the holder's name.
const BACKLOG: i32 = 4096;

#[derive(Debug, Default)]
pub struct Claim {
    _socket: Option<Socket>,
}

impl Claim {
    /// This and the next fail with words for whoever holds the claim.
    pub fn run_dir(path: &Path) -> Result<Self, String> {
        const CRC: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);
        Self::take(&format!("run-dir/{:016x}", CRC.checksum(path.as_os_str().as_bytes())))
    }

    pub(crate) fn device(ifindex: u32) -> Result<Self, String> {
        Self::take(&format!("device/{ifindex}"))
    }

    /// Other versions look for the same names, so they never change.
    fn take(name: &str) -> Result<Self, String> {
        let open = || -> io::Result<_> {
            let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
            Ok((socket, SockAddr::unix(format!("\0troupe/{name}"))?))
        };
        // Whatever keeps this socket from opening will stop the caller too, with a better message.
        let Ok((socket, address)) = open() else { return Ok(Self::default()) };
        if socket.bind(&address).and_then(|()| socket.listen(BACKLOG)).is_ok() {
            return Ok(Self { _socket: Some(socket) });
        }
        let holder = socket
            .connect(&address)
            .and_then(|()| getsockopt(&socket, sockopt::PeerCredentials).map_err(io::Error::from));
        match holder {
            // Any user can bind such a name, but only one with our rights can be a switch.
            Ok(peer) if peer.uid() != 0 && peer.uid() != nix::unistd::geteuid().as_raw() => {
                Ok(Self::default())
            }
            Ok(peer) if peer.pid().cast_unsigned() == std::process::id() => Ok(Self::default()),
            Ok(peer) if peer.pid() != 0 => Err(describe("another troupe", peer.pid())),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(Self::default()),
            _ => Err("another troupe".to_owned()),
        }
    }
}

fn describe(program: &str, pid: i32) -> String {
    let words = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    let command = String::from_utf8_lossy(&words).trim_end_matches('\0').replace('\0', " ");
    format!("{program} (pid {pid}, {command:.200?})")
}

/// The ovs-vswitchd whose userspace datapath has a packet socket on the device. It makes no claim,
/// and leaves no other mark than promiscuous mode.
pub(crate) fn open_vswitch_on(ifindex: u32) -> Option<String> {
    let table = fs::read_to_string("/proc/thread-self/net/packet").ok()?;
    let sockets = Vec::from_iter(table.lines().filter_map(|line| {
        let [_, _, _, _, device, .., inode] = line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        (device.parse() == Ok(ifindex)).then(|| format!("socket:[{inode}]"))
    }));
    let has_socket = |pid: &i32| {
        let files = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
        let mut targets = files.filter_map(|file| fs::read_link(file.path()).ok());
        targets.any(|target| sockets.iter().any(|socket| target.as_os_str() == socket.as_str()))
    };
    let is_open_vswitch = |pid: &i32| {
        fs::read(format!("/proc/{pid}/comm")).is_ok_and(|name| name == b"ovs-vswitchd\n")
    };
    let processes = fs::read_dir("/proc").ok().filter(|_| !sockets.is_empty())?.flatten();
    let pids = processes.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(is_open_vswitch).find(has_socket).map(|pid| describe("ovs-vswitchd", pid))
}

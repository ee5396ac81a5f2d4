//! The system calls of `top` and `capture` that have no safe wrapper.

#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;

/// Turns the signals that end a program into something to wait for, so that it can tidy up.
pub struct Interrupt(SignalFd);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Woken {
    Interrupted,
    Readable,
    TimedOut,
}

impl Interrupt {
    pub fn catch() -> io::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        signals.thread_block()?;
        Ok(Self(SignalFd::new(&signals)?))
    }

    pub fn wait(&self, inputs: &[BorrowedFd<'_>], limit: PollTimeout) -> io::Result<Woken> {
        let all = std::iter::once(self.0.as_fd()).chain(inputs.iter().copied());
        let mut all: Vec<_> = all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        Ok(match poll(&mut all, limit) {
            Ok(0) | Err(Errno::EINTR) => Woken::TimedOut,
            Ok(_) if all[0].any() == Some(true) => Woken::Interrupted,
            Ok(_) => Woken::Readable,
            Err(errno) => return Err(errno.into()),
        })
    }
}

/// Makes a packet socket report the VLAN tag that the kernel took out of each frame.
pub fn want_packet_details(socket: &impl AsRawFd) -> io::Result<()> {
    let (on, length) = (1 as libc::c_int, size_of::<libc::c_int>() as libc::socklen_t);
    let (level, option) = (libc::SOL_PACKET, libc::PACKET_AUXDATA);
    // SAFETY: the pointer and the length describe `on`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, option, (&raw const on).cast(), length)
    };
    Ok(Errno::result(result).map(drop)?)
}

/// The frames that a packet socket had no room for since the last call.
pub fn packet_drops(socket: &impl AsRawFd) -> io::Result<u32> {
    let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let mut length = size_of_val(&stats) as libc::socklen_t;
    let (level, option) = (libc::SOL_PACKET, libc::PACKET_STATISTICS);
    // SAFETY: the kernel writes at most `length` bytes of `stats`, for which any bits are valid.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, option, (&raw mut stats).cast(), &mut length)
    })?;
    Ok(stats.tp_drops)
}

/// The rows and columns of standard output, if it is a terminal that knows them.
pub fn terminal_size() -> Option<(usize, usize)> {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: this request writes one `winsize`.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &raw mut size) };
    (size.ws_row > 0 && size.ws_col > 0).then(|| (size.ws_row.into(), size.ws_col.into()))
}

/// While this lives, standard input delivers each key at once and does not echo it.
pub struct Keyboard(libc::termios);

impl Keyboard {
    pub fn take() -> Option<Self> {
        let mut saved = MaybeUninit::<libc::termios>::zeroed();
        // SAFETY: the call writes one `termios`, whose fields are integers, zeroed beforehand.
        let (result, saved) = unsafe {
            (libc::tcgetattr(libc::STDIN_FILENO, saved.as_mut_ptr()), saved.assume_init())
        };
        (result == 0).then(|| {
            let mut raw = saved;
            raw.c_lflag &= !(libc::ICANON | libc::ECHO);
            (raw.c_cc[libc::VMIN], raw.c_cc[libc::VTIME]) = (1, 0);
            set_terminal(&raw);
            Self(saved)
        })
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        set_terminal(&self.0);
    }
}

fn set_terminal(mode: &libc::termios) {
    // SAFETY: the call only reads `mode`.
    unsafe { libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, mode) };
}

//! The system calls that have no safe wrapper, or only one that allocates.

#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::{SockAddr, Socket};

/// The most messages in one system call.
pub const MAX_SENT: usize = 64;
const MAX_RECEIVED: usize = 16;
const CONTROL_HEADER_LEN: usize = size_of::<libc::cmsghdr>();

fn check(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

pub fn set(socket: &Socket, level: c_int, option: c_int, value: c_int) -> io::Result<()> {
    let len = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the kernel reads `len` bytes, which is all of `value`.
    check(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, option, (&raw const value).cast(), len)
    })?;
    Ok(())
}

pub fn get<const N: usize>(socket: &Socket, level: c_int, option: c_int) -> io::Result<[u32; N]> {
    let mut values = [0; N];
    let mut len = size_of_val(&values) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes to `values`, which is that long.
    check(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, option, values.as_mut_ptr().cast(), &mut len)
    })?;
    Ok(values)
}

/// Root of a user namespace gets no more than the system's limit.
pub fn enlarge(socket: &Socket, [forced, capped]: [c_int; 2], bytes: c_int) -> io::Result<()> {
    let set = |option| set(socket, libc::SOL_SOCKET, option, bytes);
    set(forced).or_else(|_| set(capped))
}

/// Appends a control message.
pub fn put_control(out: &mut Vec<u8>, level: c_int, kind: c_int, parts: &[&[u8]]) {
    let (start, len) =
        (out.len(), CONTROL_HEADER_LEN + parts.iter().map(|part| part.len()).sum::<usize>());
    out.extend_from_slice(&len.to_ne_bytes());
    out.extend_from_slice([level, kind].map(c_int::to_ne_bytes).as_flattened());
    parts.iter().for_each(|part| out.extend_from_slice(part));
    out.resize(start + len.next_multiple_of(size_of::<usize>()), 0);
}

fn empty_messages<const N: usize>() -> ([libc::mmsghdr; N], [libc::iovec; N]) {
    // SAFETY: they hold only integers and raw pointers.
    unsafe { zeroed() }
}

/// Sends packets, each with its address and control messages, up to the first that fails. Returns
/// how many went, or the error if none did.
pub fn send<'a>(
    socket: &Socket,
    packets: impl Iterator<Item = (&'a SockAddr, &'a [u8], &'a [u8])>,
) -> io::Result<usize> {
    let (mut messages, mut vectors) = empty_messages::<MAX_SENT>();
    let mut count = 0;
    for ((message, vector), (to, control, payload)) in
        messages.iter_mut().zip(&mut vectors).zip(packets)
    {
        *vector =
            libc::iovec { iov_base: payload.as_ptr().cast_mut().cast(), iov_len: payload.len() };
        let header = &mut message.msg_hdr;
        (header.msg_name, header.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
        (header.msg_iov, header.msg_iovlen) = (vector, 1);
        (header.msg_control, header.msg_controllen) =
            (control.as_ptr().cast_mut().cast(), control.len() as _);
        count += 1;
    }
    // SAFETY: the first `count` messages point at memory that stays borrowed until the call
    // returns, and that the kernel only reads.
    check(unsafe { libc::sendmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), count, 0) })
}

/// Room for a packet's information and its traffic class.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Control([u8; 128]);

/// The level, type and data of each control message.
pub fn controls(mut bytes: &[u8]) -> impl Iterator<Item = (c_int, c_int, &[u8])> {
    std::iter::from_fn(move || {
        let (len, rest) = bytes.split_first_chunk()?;
        let (level, rest) = rest.split_first_chunk()?;
        let (len, kind) = (usize::from_ne_bytes(*len), rest.first_chunk()?);
        let data = bytes.get(CONTROL_HEADER_LEN..len)?;
        bytes = bytes.get(len.next_multiple_of(size_of::<usize>())..).unwrap_or_default();
        Some((c_int::from_ne_bytes(*level), c_int::from_ne_bytes(*kind), data))
    })
}

/// Reads one packet into each buffer, as far as there are packets, and returns how many. `arrived`
/// gets each one's length, the socket address of its source, and its control messages.
pub fn receive<'a>(
    socket: &Socket,
    buffers: impl Iterator<Item = &'a mut [u8]>,
    mut arrived: impl FnMut(usize, &[u8; 28], &[u8]),
) -> io::Result<usize> {
    let (mut messages, mut vectors) = empty_messages::<MAX_RECEIVED>();
    let mut envelopes = [([0; 28], Control([0; _])); MAX_RECEIVED];
    let mut count = 0;
    let parts = vectors.iter_mut().zip(&mut envelopes);
    for ((message, (vector, (source, control))), buffer) in
        messages.iter_mut().zip(parts).zip(buffers)
    {
        *vector = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        let header = &mut message.msg_hdr;
        (header.msg_name, header.msg_namelen) = (source.as_mut_ptr().cast(), source.len() as _);
        (header.msg_iov, header.msg_iovlen) = (vector, 1);
        header.msg_control = std::ptr::from_mut(control).cast();
        header.msg_controllen = size_of::<Control>() as _;
        count += 1;
    }
    let (fd, flags) = (socket.as_raw_fd(), libc::MSG_TRUNC as _);
    // SAFETY: the first `count` messages point into `vectors` and `envelopes` and at the buffers,
    // which are all borrowed exclusively until the call returns.
    let received = check(unsafe {
        libc::recvmmsg(fd, messages.as_mut_ptr(), count, flags, std::ptr::null_mut())
    })?;
    for (message, (source, control)) in messages.iter().zip(&envelopes).take(received) {
        let used = control.0.get(..message.msg_hdr.msg_controllen as _).unwrap_or_default();
        arrived(message.msg_len as usize, source, used);
    }
    Ok(received)
}

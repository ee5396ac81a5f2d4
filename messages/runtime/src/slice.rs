//! The length of the turns that the calling thread asks Linux's fair scheduler for.

#![allow(unsafe_code)]

use std::time::Duration;

const SCHED_NORMAL: u32 = 0;

/// The kernel's first `struct sched_attr`.
#[derive(Default)]
#[repr(C)]
struct Attributes {
    size: u32,
    policy: u32,
    flags: u64,
    nice: i32,
    priority: u32,
    /// Under the fair scheduler, the slice in nanoseconds. Zero asks for the system's.
    runtime: u64,
    deadline: u64,
    period: u64,
}

/// A hint: Linux before 6.12 ignores it, and a sandbox may refuse it. The thread keeps its nice
/// value, and is left alone if an operator gave it another policy.
pub fn request(slice: Duration) {
    let mut attributes = Attributes::default();
    let (this_thread, size, no_flags) = (0_usize, size_of::<Attributes>(), 0_usize);
    // SAFETY: the call writes at most `size` bytes, and any bits are valid in `Attributes`.
    let result = unsafe {
        libc::syscall(libc::SYS_sched_getattr, this_thread, &raw mut attributes, size, no_flags)
    };
    if result == 0 && attributes.policy == SCHED_NORMAL {
        attributes.runtime = slice.as_nanos() as u64;
        // SAFETY: the call reads as many bytes as the one above wrote and noted in the structure.
        unsafe {
            libc::syscall(libc::SYS_sched_setattr, this_thread, &raw mut attributes, no_flags)
        };
    }
}

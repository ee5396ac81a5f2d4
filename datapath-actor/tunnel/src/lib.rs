//! Internal to troupe: VXLAN, Geneve and GRE through the host's IP stack.
//!
//! The host routes, resolves neighbours, fragments and reassembles, and needs no tunnel module.
//! The userspace datapath passes all tunnelled frames through here; the kernel datapath only those
//! that are too large for their path, and GRE with checksums.

mod header;
mod loops;
mod receiver;
mod sender;
mod sockets;
mod sys;
mod underlay;

pub use header::{has_critical_option, overhead};
pub use receiver::{Datagram, Receiver};
pub use sender::Sender;
pub use underlay::Underlay;

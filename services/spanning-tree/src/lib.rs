//! Internal to troupe: STP and RSTP, after clause 17 of IEEE 802.1D-2004.
//!
//! [`tree::Tree`] is one bridge's logic, driven by a tick each second. Its machines run until none
//! has a step left, and only then does anybody see the outcome, so the standard's variables that
//! merely keep them in step (`selected`, `updtInfo`, `rcvdMsg`) have no counterpart. The handling of
//! disputes, and of `synced` on a root port, is as 802.1Q later corrected it.

mod actor;
mod bpdu;
mod flushes;
mod port;
mod publication;
mod spec;
#[cfg(test)]
mod tests;
mod transmitter;
mod tree;

pub use actor::{Wiring, start};

//! Internal to troupe: sFlow version 5, NetFlow version 5 and IPFIX.
//!
//! ```text
//! sampled frames ──mailbox──┬──> sFlow agent ──────────────────────┐
//!                           v                                      v
//! counted frames ──tally──> flow cache ──> NetFlow or IPFIX ──> outlet ──> collectors
//! ```

mod actor;
mod cache;
mod ipfix;
mod netflow;
mod outlet;
mod session;
mod sflow;
mod stream;
#[cfg(test)]
mod tests;

pub use actor::{Wiring, start};

//! Internal to troupe: sFlow version 5, NetFlow version 5 and IPFIX.
//!
//! ```text
//! sampled frames ──mailbox──┬──> sFlow agent ──────────────────────┐
//!                           v                                      v
//! counted frames ──queue──> flow cache ──> NetFlow or IPFIX ──> transmitter ──> collectors
//! ```

mod actor;
mod cache;
mod ipfix;
mod netflow;
mod session;
mod sflow;
mod stream;
#[cfg(test)]
mod tests;
mod transmitter;

pub use actor::{Wiring, start};

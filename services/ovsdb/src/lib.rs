//! Internal to troupe: standing in for `ovs-vswitchd` beside `ovsdb-server`.
//!
//! [`client`] keeps a replica of the database, [`map`] makes a configuration of it, and
//! [`status`] works out what to write back. The actor joins the three to the reconciler.

mod actor;
mod client;
mod datapath;
#[cfg(test)]
mod fixture;
mod import;
mod map;
mod run_dir;
mod status;
mod telemetry;

pub use actor::{DaemonRequest, Database, Start, Wiring};
pub use client::Remote;
pub use import::{Import, import};
pub use run_dir::{StockNames, stock_run_dir};

//! Internal to troupe: the control socket and its commands.
//!
//! The socket speaks JSON-RPC 1.0. The methods in [`appctl`] take words and return text, for
//! `ovs-appctl`. Those in [`commands`] take and return one object each, for troupe's own CLI.

mod actor;
mod appctl;
mod capture;
mod cli;
mod client;
mod commands;
mod daemon;
mod edit;
mod notation;
mod rpc;
mod socket;
mod sys;
mod table;
mod top;

pub use actor::start;
pub use cli::{Command, run};
pub use daemon::{Daemon, Process};
pub use edit::{Change, RuntimeChanges};
pub use socket::ControlSocket;

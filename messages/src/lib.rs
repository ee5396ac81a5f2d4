//! Internal to troupe: mailboxes, their messages and the vocabulary that they carry.
//!
//! `docs/architecture.md` maps the actors, and gives each queue's bound and overflow rule.

pub mod actor;
pub mod counter;
pub mod drops;
pub mod flow;
pub mod ids;
pub mod mail;
pub mod openflow;
pub mod socket_file;
pub mod time;
pub mod view;

pub use troupe_config::MacAddr;

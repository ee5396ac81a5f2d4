//! What controllers and the switch say to each other.
//!
//! Numbers are OpenFlow 1.3's: ports have 32 bits, and flags have that version's values. The codec
//! has checked whatever can be checked without the tables, including a match's prerequisites.

mod action;
mod batch;
pub mod consistency;
mod error;
mod event;
mod field;
mod field_table;
mod mods;
mod pattern;
pub mod port;
mod prerequisite;
mod role;
mod stats;
mod version;

pub use action::{FieldValue, Instructions, Move, Note, OfAction, Subfield, Writes};
pub use batch::Mods;
pub use error::OfError;
pub use event::{FlowRemoved, PacketIn, PacketInReason, PacketOut, RemovalReason};
pub use field::REGISTER_BYTES;
pub use field_table::{Format, OfField, WireId};
pub use mods::*;
pub use pattern::Match;
pub use port::PortConfig;
pub use prerequisite::Prerequisite;
pub use role::Role;
pub use stats::*;
pub use version::OpenFlowVersion;

/// Tables are numbered from zero.
pub const TABLE_COUNT: u8 = 254;
/// The highest number that a group can have.
pub const GROUP_MAX: u32 = 0xffff_ff00;
/// The highest number that a meter can have. The lowest is 1.
pub const METER_MAX: u32 = 0xffff_0000;

//! Internal to troupe: the OpenFlow codec, for versions 1.0, 1.3 and 1.4.
//!
//! It knows nothing of the switch's state. Any bytes decode to a [`Request`] or to the error that
//! the specification names, and whatever one version put in the model, every version can encode.

mod action;
mod async_config;
mod buffer;
mod bundle;
mod error;
mod event;
mod flow_mod;
mod group;
mod header;
pub mod hello;
mod instruction;
mod match10;
mod meter;
mod multipart;
mod oxm;
mod pattern;
mod port;
mod request;
mod response;
pub mod stored;

pub use async_config::AsyncConfig;
pub use bundle::{BundleCommand, BundleControl};
pub use event::{Event, PortChange};
pub use header::{Dialect, HEADER_LEN, Header};
pub use multipart::{Entry, Limits, MultipartReply, Query, QueryKind};
pub use port::{PortDescription, PortStats};
pub use request::{ConnectionConfig, Request};
pub use response::Response;

use troupe_vocabulary::openflow::OpenFlowVersion as Version;

type Result<T> = std::result::Result<T, troupe_vocabulary::openflow::OfError>;

#[cfg(test)]
mod tests;

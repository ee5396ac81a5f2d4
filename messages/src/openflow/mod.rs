//! OpenFlow's vocabulary, the same for every protocol version.

pub mod model;
pub mod tables;

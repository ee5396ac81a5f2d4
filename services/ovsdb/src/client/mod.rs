//! The OVSDB protocol (RFC 7047), with the `monitor_cond` of ovsdb-server(7), whose updates carry
//! only what has changed in a row.

mod datum;
mod replica;
mod rpc;
mod schema;
mod session;

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

pub use datum::{Atom, Datum, Uuid};
pub use replica::{Replica, Row, RowId};
pub use schema::{Schema, Table};
pub use session::{Event, Transactions, follow, read_once};

/// Where the server listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remote(PathBuf);

impl fmt::Display for Remote {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?}", self.0)
    }
}

impl FromStr for Remote {
    type Err = String;

    /// As in Open vSwitch, a relative path after `unix:` starts at its run directory.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("unix", path)) if !path.is_empty() => Ok(Self(crate::stock_run_dir().join(path))),
            Some((method, _)) if !method.contains('/') => {
                Err("only the database's Unix socket is supported; write unix:PATH".to_owned())
            }
            _ => std::path::absolute(text).map(Self).map_err(|error| error.to_string()),
        }
    }
}

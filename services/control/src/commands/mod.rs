//! troupe's own commands. Each is a query that the CLI parses and sends, and a report that the
//! daemon makes and the CLI prints. A report's field names are the `--json` interface.

pub mod actors;
pub mod bond;
mod controller;
pub mod drops;
pub mod export;
pub mod fdb;
pub mod flows;
mod interface;
pub mod lacp;
pub mod mdb;
pub mod mirrors;
pub mod process;
pub mod rules;
pub mod show;
pub mod stp;
pub mod trace;
mod trunks;

use std::fmt::{self, Display};

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use crate::{Daemon, edit};

pub const METHOD_PREFIX: &str = "troupe/";
pub const VERSION_ADVICE: &str = "if troupe was upgraded, restart the daemon";

pub trait Query: Serialize + DeserializeOwned {
    const NAME: &str;
    type Report: Serialize + DeserializeOwned;

    /// Runs in the daemon.
    fn answer(self, daemon: &Daemon) -> impl Future<Output = Result<Self::Report>>;
}

/// The report of a command that has nothing to say when it succeeds.
#[derive(Debug, Serialize, Deserialize)]
pub struct Done {}

impl Display for Done {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

pub async fn dispatch(daemon: &Daemon, name: &str, params: Vec<Value>) -> Result<Box<RawValue>> {
    macro_rules! one_of {
        ($($query:ty),* $(,)?) => {
            match name {
                $(<$query>::NAME => answer::<$query>(daemon, params).await,)*
                _ => bail!("the daemon has no command {name:?}; {VERSION_ADVICE}"),
            }
        };
    }
    one_of![
        actors::Actors,
        bond::Bonds,
        drops::Drops,
        edit::ChangeRequest,
        edit::ConfigFile,
        export::Exports,
        lacp::Lacp,
        mdb::Mdb,
        mirrors::Mirrors,
        fdb::Fdb,
        flows::Flows,
        process::LogLevel,
        process::Reload,
        rules::Rules,
        show::Show,
        stp::Stp,
        trace::Trace,
    ]
}

async fn answer<Q: Query>(daemon: &Daemon, params: Vec<Value>) -> Result<Box<RawValue>> {
    let argument = params.into_iter().next().unwrap_or_else(|| Value::Object(Default::default()));
    let query: Q = serde_json::from_value(argument)
        .with_context(|| format!("the daemon cannot read the request; {VERSION_ADVICE}"))?;
    Ok(to_raw_value(&query.answer(daemon).await?)?)
}

//! The CLI's end of the control socket.

use std::io::{BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::socket::{getsockopt, sockopt};
use serde::Deserialize;

use crate::commands::{METHOD_PREFIX, Query, VERSION_ADVICE};
use crate::rpc::{Request, Response};
use crate::socket;

/// Longer than the daemon's own limit on a command, whose message says more.
const ANSWER_LIMIT: Duration = Duration::from_secs(90);

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(run_dir: &Path) -> Result<Self> {
        let path = socket::path_in(run_dir)?;
        let stream = UnixStream::connect(&path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no daemon is listening on {path:?}; start one with `troupe run`, \
                 or give its run directory with --run-dir"
            ),
            ErrorKind::PermissionDenied => {
                anyhow!("only the daemon's user may open {path:?}; try again with sudo")
            }
            _ => anyhow!("cannot open {path:?}: {error}"),
        })?;
        stream.set_read_timeout(Some(ANSWER_LIMIT))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn daemon_pid(&self) -> Result<i32> {
        Ok(getsockopt(self.0.get_ref(), sockopt::PeerCredentials)?.pid())
    }

    pub fn ask<Q: Query>(&mut self, query: &Q) -> Result<Q::Report> {
        let request = Request {
            method: format!("{METHOD_PREFIX}{}", Q::NAME),
            params: vec![serde_json::to_value(query)?],
            id: 0.into(),
        };
        // A daemon that refuses the request closes the socket, but says why first.
        _ = self.0.get_mut().write_all(&serde_json::to_vec(&request)?);
        let response =
            Response::deserialize(&mut serde_json::Deserializer::from_reader(&mut self.0))
                .context("the daemon did not answer; see its log")?;
        if let Some(error) = response.error {
            bail!("{}", error.trim_end());
        }
        serde_json::from_str(response.result.as_deref().map_or("null", |result| result.get()))
            .with_context(|| format!("cannot read the daemon's answer; {VERSION_ADVICE}"))
    }
}

//! Connecting, taking the lock and monitoring, over and over.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};

use super::rpc::Connection;
use super::{Remote, Replica, Schema};

const DATABASE: &str = "Open_vSwitch";
/// The one that `ovs-vswitchd` takes, so that only one switch obeys a database.
const LOCK: &str = "ovs_vswitchd";
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
const READ_ONCE_LIMIT: Duration = Duration::from_secs(30);

pub enum Event {
    /// The lock is held, and this is the whole database.
    Connected(Box<Replica>, Transactions),
    Updated(Value),
    /// The outcome of the last transaction.
    Written(Result<(), String>),
    Lost,
}

/// Dropping it ends the connection, and another is made.
pub struct Transactions(mpsc::UnboundedSender<Vec<Value>>);

impl Transactions {
    /// The caller waits for [`Event::Written`] before it sends another.
    pub fn send(&self, operations: Vec<Value>) {
        _ = self.0.unbounded_send(operations);
    }
}

/// Never ends. Each reason for having no connection is logged once.
pub async fn follow(remote: Remote, mut events: mpsc::Sender<Event>) {
    let (mut backoff, mut last_fault) = (FIRST_BACKOFF, String::new());
    loop {
        let Err(error) = async {
            let (connection, replica) = join(&remote).await?;
            tracing::info!("following the database at {:?}", remote.0);
            let began = tokio::time::Instant::now();
            let outcome = serve(connection, replica, &mut events).await;
            if began.elapsed() > MAX_BACKOFF {
                (backoff, last_fault) = (FIRST_BACKOFF, String::new());
            }
            _ = events.send(Event::Lost).await;
            outcome
        }
        .await;
        let fault = format!("{error:#}");
        if fault != last_fault {
            tracing::warn!(
                "no connection to the database at {:?}: {fault}; trying again",
                remote.0
            );
            last_fault = fault;
        }
        tokio::time::sleep(backoff).await;
        backoff = (backoff * 2).min(MAX_BACKOFF);
    }
}

/// Takes no lock.
pub async fn read_once(remote: &Remote) -> Result<Replica> {
    let read = async { monitor(&mut Connection::open(remote).await?).await };
    let outcome = tokio::time::timeout(READ_ONCE_LIMIT, read).await.context("it does not answer");
    outcome.flatten().with_context(|| format!("cannot read the database at {:?}", remote.0))
}

async fn join(remote: &Remote) -> Result<(Connection, Replica)> {
    let mut connection = Connection::open(remote).await?;
    if connection.call("lock", json!([LOCK])).await?["locked"] != true {
        tracing::warn!("another switch daemon holds the database's lock; waiting for it");
        while connection.receive().await?["method"] != "locked" {}
    }
    let replica = monitor(&mut connection).await?;
    Ok((connection, replica))
}

async fn monitor(connection: &mut Connection) -> Result<Replica> {
    let schema = Schema::parse(&connection.call("get_schema", json!([DATABASE])).await?);
    let params = json!([DATABASE, null, schema.monitor_requests()]);
    Replica::new(schema, &connection.call("monitor_cond", params).await?)
}

async fn serve(
    mut connection: Connection,
    replica: Replica,
    events: &mut mpsc::Sender<Event>,
) -> Result<Infallible> {
    let (sender, mut transactions) = mpsc::unbounded();
    events.send(Event::Connected(Box::new(replica), Transactions(sender))).await?;
    loop {
        tokio::select! {
            message = connection.receive() => {
                if let Some(event) = interpret(message?)? {
                    events.send(event).await?;
                }
            }
            operations = transactions.next() => {
                let head = [json!(DATABASE), json!({"op": "assert", "lock": LOCK})];
                let operations = operations.context("the replica was in doubt")?;
                connection.request("transact", head.into_iter().chain(operations).collect());
            }
        }
    }
}

fn interpret(mut message: Value) -> Result<Option<Event>> {
    Ok(match message["method"].as_str() {
        Some("update2") => {
            let updates = message.pointer_mut("/params/1").context("an update is empty")?;
            Some(Event::Updated(updates.take()))
        }
        Some("stolen") => bail!("another client took its lock"),
        Some("monitor_canceled") => bail!("it was replaced"),
        None if message["id"] == "transact" => {
            let results = message["result"].as_array().into_iter().flatten();
            let failure = results.chain([&message]).find(|result| !result["error"].is_null());
            Some(Event::Written(failure.map_or(Ok(()), |failure| Err(failure.to_string()))))
        }
        _ => None,
    })
}

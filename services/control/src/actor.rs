//! The actor that serves the control socket.

use std::os::unix::net::UnixListener as StdListener;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::fut::wrap_future;
use actix::{Actor, AsyncContext, Context, StreamHandler};
use anyhow::{Result, anyhow};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use metrics::{Counter, counter, describe_counter};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use tokio::io::AsyncWriteExt;
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;
use troupe_mail::rank;
use troupe_runtime::{Mail, Mailbox, Reply, Spawner, Thread};

use crate::rpc::{CLIENT_LIMIT, Request, Response, read_request};
use crate::{ControlSocket, Daemon, appctl, commands, socket};

/// Enough for a tool that plugs in the ports of many guests at once.
const MAX_CLIENTS: usize = 128;
/// A command that takes this long waits for an actor that is stuck.
const COMMAND_LIMIT: Duration = Duration::from_secs(60);
/// `accept` fails again at once for as long as the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Each client has at most one of these queued.
struct Call {
    request: Request,
    reply: Reply<Result<Box<RawValue>>>,
}

impl Mail for Call {
    type Receiver = rank::Owner;
}

/// Listing every cached flow can take a second: keep urgent actors off `thread`.
pub fn start(
    spawner: &Spawner,
    thread: &Thread,
    socket: &ControlSocket,
    daemon: Daemon,
) -> std::io::Result<()> {
    let listener = Arc::new(socket.listener.try_clone()?);
    let mailbox = Mailbox::new("control", 0);
    spawner.spawn(thread, &mailbox.clone(), move |_| ControlActor {
        listener: Arc::clone(&listener),
        server: Rc::new(Server::new(daemon.clone(), mailbox.clone())),
    });
    Ok(())
}

struct ControlActor {
    listener: Arc<StdListener>,
    server: Rc<Server>,
}

impl Actor for ControlActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        match self.listener.try_clone().and_then(UnixListener::from_std) {
            Ok(listener) => _ = context.spawn(wrap_future(Rc::clone(&self.server).serve(listener))),
            Err(error) => tracing::error!("cannot serve the control socket: {error}"),
        }
    }
}

impl StreamHandler<Call> for ControlActor {
    fn handle(&mut self, Call { request, reply }: Call, context: &mut Context<Self>) {
        let server = Rc::clone(&self.server);
        context.spawn(wrap_future(async move {
            let outcome = timeout(COMMAND_LIMIT, dispatch(&server.daemon, request)).await;
            _ = reply.send(outcome.unwrap_or_else(|_| {
                Err(anyhow!(
                    "no answer after {COMMAND_LIMIT:?}, though the command may yet take effect; \
                     `troupe actors` shows which mailbox is backed up"
                ))
            }));
        }));
    }
}

async fn dispatch(daemon: &Daemon, request: Request) -> Result<Box<RawValue>> {
    tracing::debug!("control request {:?}", request.method);
    match request.method.strip_prefix(commands::METHOD_PREFIX) {
        Some(name) => commands::dispatch(daemon, name, request.params).await,
        None => {
            Ok(to_raw_value(&appctl::dispatch(daemon, &request.method, &request.params).await?)?)
        }
    }
}

struct Server {
    daemon: Daemon,
    mailbox: Mailbox<Call>,
    busy_refusals: Counter,
    malformed_refusals: Counter,
}

impl Server {
    fn new(daemon: Daemon, mailbox: Mailbox<Call>) -> Self {
        const REFUSALS: &str = "troupe_control_refusals_total";
        describe_counter!(REFUSALS, "Clients of the control socket that were turned away.");
        Self {
            daemon,
            mailbox,
            busy_refusals: counter!(REFUSALS, "reason" => "too_many_clients"),
            malformed_refusals: counter!(REFUSALS, "reason" => "bad_request"),
        }
    }

    async fn serve(self: Rc<Self>, listener: UnixListener) {
        let why = format!("the daemon has {MAX_CLIENTS} control clients already; try again");
        let (mut clients, mut refusals) = (FuturesUnordered::new(), FuturesUnordered::new());
        loop {
            tokio::select! {
                biased;
                Some(()) = clients.next() => {}
                Some(()) = refusals.next() => {}
                accepted = listener.accept(), if refusals.len() < MAX_CLIENTS => match accepted {
                    Ok((stream, _)) if clients.len() >= MAX_CLIENTS => {
                        self.busy_refusals.increment(1);
                        refusals.push(socket::refuse(stream, &why));
                    }
                    Ok((stream, _)) => clients.push(self.converse(stream)),
                    Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
                },
            }
        }
    }

    async fn converse(&self, mut stream: UnixStream) {
        let mut buffer = Vec::new();
        while let Ok(request) = timeout(CLIENT_LIMIT, read_request(&mut stream, &mut buffer)).await
        {
            let request = match request {
                Ok(Some(request)) => request,
                Ok(None) => return,
                Err(error) => {
                    self.malformed_refusals.increment(1);
                    respond(&mut stream, Response::new(Value::Null, Err(error))).await;
                    return;
                }
            };
            let (id, exit) = (request.id.clone(), appctl::exit_asked(&request));
            let outcome =
                self.mailbox.sender::<rank::Client>().ask(|reply| Call { request, reply }).await;
            let response = Response::new(id, outcome.unwrap_or_else(|lost| Err(lost.into())));
            let is_heard = respond(&mut stream, response).await;
            // Only now, or the process could end before the client has its answer.
            if let Some(cleanup) = exit {
                self.daemon.process.exit(cleanup);
            }
            if !is_heard {
                return;
            }
        }
    }
}

async fn respond(stream: &mut UnixStream, response: Response) -> bool {
    let bytes = serde_json::to_vec(&response).unwrap_or_default();
    drop(response);
    matches!(timeout(CLIENT_LIMIT, stream.write_all(&bytes)).await, Ok(Ok(())))
}
